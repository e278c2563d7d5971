"""A study whose model can be held up midway."""

import shutil
import signal
import subprocess
from pathlib import Path

import pandas as pd

from support import COMMAND

STUDY = ["study=smoke", "study.functions=[8,15]", "study.instances=[1,2,3]"]
REPLAY = ["replay", "--config-dir", "own", "model=held", "study.generations_per_run=8"]


def install_model(folder, name="Gated"):
    models = folder / "own" / "model"
    models.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("own_models.py"), models / "held_models.py")
    (models / "held.yaml").write_text(f"_target_: held_models.{name}\nfolder: '{folder}'\n")


def start(folder, *arguments):
    return subprocess.Popen(
        [*COMMAND, *arguments],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell starts background jobs, such as a test run, with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def waiting_processes(folder):
    return [int(path.name.split("-")[1]) for path in folder.glob("waiting-*")]


def predictions_in(out):
    return pd.read_parquet(out / "predictions").drop(columns="seconds")
