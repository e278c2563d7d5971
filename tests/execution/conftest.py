import shutil

import pytest
from interference import REPLAY, STUDY, install_model, predictions_in

from support import run_command


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    install_model(folder)
    run_command("record", *STUDY, "jobs=1", cwd=folder)
    run_command(*REPLAY, "jobs=1", cwd=folder)
    return folder / "data"


@pytest.fixture
def expected(undisturbed):
    return predictions_in(undisturbed)


@pytest.fixture
def folder(undisturbed, tmp_path):
    """Holds the dataset alone."""
    shutil.copytree(undisturbed / "dataset", tmp_path / "data" / "dataset")
    return tmp_path
