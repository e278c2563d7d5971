"""Composing leaves Hydra's global state alone, and sweeps as Hydra's own sweeper does."""

from concurrent.futures import ThreadPoolExecutor

import hydra
import pytest
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from surrobench import UserError
from surrobench.config.composer import Composer
from surrobench.config.overrides import Override, Overrides
from surrobench.paths import BUILT_IN_CONF


def composed_seed(seed):
    return Composer([BUILT_IN_CONF]).compose([Override.of("seed", str(seed))]).seed


def expanded(texts):
    overrides = Overrides(Override.parse(text) for text in texts)
    return [job.texts for job in Composer([BUILT_IN_CONF]).expand_sweep(overrides)]


def test_a_users_own_hydra_app_is_not_disturbed(tmp_path):
    (tmp_path / "config.yaml").write_text("seed: theirs\n")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert composed_seed(7) == 7
        assert hydra.compose("config").seed == "theirs"


def test_threads_compose_side_by_side():
    composed_seed(0)  # Hydra scans for its plugins on first use.
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(composed_seed, [11, 12])) == [11, 12]


@pytest.mark.parametrize(
    "overrides",
    [
        "",
        "seed=range(1,4) kernel=se,rq study=smoke",
        "+model.a=[1,2],[3] ++model.b={c:1},'x,y' ~model.d model.e='${seed}'",
        "kernel=glob(mat*) model@other=rf,linear seed=sort(3,1,2) precision=range(0,1,0.25)",
    ],
)
def test_a_sweep_has_the_jobs_of_hydras_sweeper(overrides):
    parser = OverridesParser.create(Composer([BUILT_IN_CONF]).loader)
    (expected,) = BasicSweeper.split_arguments(parser.parse_overrides(overrides.split()), None)
    assert expanded(overrides.split()) == expected


@pytest.mark.parametrize(
    "overrides", ["seed=range(0)", "seed=range(1000000000000)", "seed=range(101) jobs=range(100)"]
)
def test_an_empty_or_huge_sweep_is_refused(overrides):
    with pytest.raises(UserError, match="from 1 to 10,000 jobs"):
        expanded(overrides.split())
