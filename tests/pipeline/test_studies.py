"""The scripts in studies/, on tiny versions of their studies."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from support import ROOT, run_command, scores_of

SMALL = ["study.functions=[1,8]", "study.dimensions=[2]", "study.instances=[1,2]", "jobs=1"]
BUDGET = 40


def script(name, out, **options):
    command = [sys.executable, ROOT / "studies" / f"{name}.py"]
    return run_command(out, cwd=out.parent, command=command, **options)


def row(printed, name):
    return re.search(rf"^\| {name} \| (.*) \|$", printed, re.MULTILINE)[1].split(" | ")


def log_efforts(out):
    """Per run, by walking through its evaluations."""
    runs = pd.read_parquet(out / "dataset" / "runs").set_index("run_id")
    points = pd.read_parquet(out / "dataset" / "points").dropna(subset="evaluation")
    for run_id, own in points.groupby("run_id"):
        errors = own["f_true"] - runs["f_opt"][run_id]
        firsts = [own["evaluation"][errors <= t].min() for t in np.logspace(2, -8, 51)]
        runs.loc[run_id, "effort"] = np.log(pd.Series(firsts).fillna(2 * BUDGET)).mean()
    return runs.groupby("optimizer")["effort"].mean()


@pytest.fixture
def small(cli, tmp_path):
    def run(study):
        cli("run", f"study={study}", *SMALL, f"study.budget_per_dimension={BUDGET // 2}")
        return tmp_path / "data"

    return run


def test_dts_auto_and_auto(small):
    out = small("dts_auto")
    efforts, printed = log_efforts(out), script("dts_auto", out).stdout
    assert row(printed, "all")[4].startswith(f"{np.exp(efforts['dts_auto'] - efforts['dts']):.2f} ")
    means = scores_of(out).groupby(["model", "function"])["rde"].mean().groupby("model").mean()
    saved = 1 - means["auto"] / means["gp_matern52"]
    assert row(script("auto", out).stdout, "all")[3].startswith(f"{saved:.1%} ")


def test_rde_against_evaluations(small):
    out = small("rde_vs_ert")
    printed, scores = script("rde_vs_ert", out).stdout, scores_of(out)
    offline = scores[scores["optimizer"] == "dts(model=gp_matern52)"]
    means = offline.groupby(["model", "run_id"])["rde"].mean().groupby("model").mean()
    efforts = log_efforts(out)[[f"dts(model={model})" for model in means.index]]
    assert row(printed, "all")[1].startswith(f"{spearmanr(means, efforts).statistic:.2f} ")
    assert (out / "report" / "figures" / "rde_vs_ert.png").stat().st_size > 10_000


def test_another_studys_folder_is_refused(finished_study):
    result = script("families", finished_study, check=False)
    assert result.returncode != 0
    assert "has no scores of" in result.stderr
