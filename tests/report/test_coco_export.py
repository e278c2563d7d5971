"""The export in COCO's format, as the real cocopp reads it."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from support import run_command
from surrobench import export_runs
from surrobench.analysis.running_times import TABLE_TARGETS, TARGETS, ert_frame, read_progress
from surrobench.dataset.dataset import Dataset
from surrobench.errors import UserError
from surrobench.record.recording import record_run
from surrobench.report.optimizers import coco
from surrobench.workflows.request import Request
from synthetic_study import make_run, with_optimum, write_dataset


def record_with_two_seeds(*overrides):
    request = Request.of([*overrides, "study.instances=[1,11]", "study.budget_per_dimension=50"])
    return [record_run(replace(plan, seed=seed)) for plan in request.plans for seed in (1, 2)]


def read_with_cocopp(folders, home):
    home.mkdir()
    # cocopp's own targets between the powers of ten may differ from ours in the last bit.
    targets = [target if target in TABLE_TARGETS else target * (1 + 1e-14) for target in TARGETS]
    result = run_command(
        Path(__file__).with_name("offline_cocopp.py"),
        json.dumps(targets),
        *folders,
        cwd=home,
        command=[sys.executable],
        HOME=str(home),
        XDG_CACHE_HOME=str(home),
        # Building a new font cache would take seconds.
        MPLCONFIGDIR=matplotlib.get_cachedir(),
    )
    return json.loads(result.stdout)


@pytest.mark.slow
def test_cocopp_finds_the_same_running_times(tmp_path):
    # Runs on f5 and f7 reach the optimum exactly.
    runs = record_with_two_seeds(
        "optimizer=cmaes", "study.functions=[1,5,7,8]", "study.dimensions=[2,3]"
    )
    runs += record_with_two_seeds(
        "optimizer.kernel=se", "study.functions=[1,8]", "study.dimensions=[2]"
    )
    write_dataset(tmp_path, runs)
    export_runs(tmp_path)
    data_sets = read_with_cocopp(sorted((tmp_path / "coco").iterdir()), tmp_path / "home")

    progress = read_progress(Dataset(tmp_path))
    our_ert = ert_frame(progress.runs, progress.times, TARGETS)
    # The runs cover every number of successes, and hold points that were never evaluated.
    assert set(our_ert["successes"]) == {0, 1, 2, 3, 4}
    assert any((run.evaluation == 0).any() for run in runs)

    labels = {"cmaes": "cmaes", "dts-kernel-se": "dts(kernel=se)"}
    assert len(data_sets) == 10
    for data_set in data_sets:
        key = (labels[data_set["name"]], data_set["function"], data_set["dimension"])
        expected = our_ert.groupby(["optimizer", "function", "dimension"]).get_group(key)
        evaluations = [
            len(run.evaluated)
            for run in runs
            if (run.info.optimizer, run.info.function, run.info.dimension) == key
        ]
        assert data_set["ert"] == pytest.approx(list(expected["ert"]), rel=1e-12)
        assert data_set["instances"] == [1, 1, 11, 11]
        assert data_set["evaluations"] == evaluations


def test_names_are_safe_and_distinct():
    labels = ["dts(kernel=se)", "DTS kernel se", "../up", "it's, a = b", "中", "文", "s_cmaes_gp"]
    names = coco.safe_names(labels)
    assert len(set(names.values())) == len(labels)
    for name in names.values():
        assert name.isascii()
        assert name.replace("-", "_").isidentifier()
    assert names["s_cmaes_gp"] == "s_cmaes_gp"


def test_runs_that_cannot_be_exported_are_named(tmp_path, capsys):
    write_dataset(tmp_path, [make_run("rig")])
    with pytest.raises(UserError, match="no BBOB runs"):
        export_runs(tmp_path)

    all_failed = with_optimum(make_run(2, values=[np.ones(4)]))
    all_failed = replace(all_failed, f_true=np.full(5, np.nan))
    write_dataset(tmp_path, [with_optimum(make_run(1)), all_failed])
    export_runs(tmp_path)
    notes = capsys.readouterr().err
    assert "1 runs not on a BBOB function: rig" in notes
    assert "1 runs without a finite value: f2" in notes
    assert [path.name for path in tmp_path.glob("coco/*/*.info")] == ["bbobexp_f1.info"]


def test_only_trials_of_the_plain_function_are_exported(tmp_path, capsys):
    def variant(instance, problem, **settings):
        run = with_optimum(make_run(1, instance=instance), **settings)
        return replace(run, info=replace(run.info, problem=problem))

    runs = [
        variant(1, "f1", start={"steps": [2, 2]}),
        variant(2, "f1_bounded", start={"bounds": [[-1, -1], [1, 1]]}),
        variant(3, "f1_gauss", noise={"kind": "gauss"}),
        variant(4, "f1_negated"),
    ]
    write_dataset(tmp_path, runs)
    export_runs(tmp_path)

    (info,) = tmp_path.glob("coco/*/*.info")
    assert info.read_text().count("|") == 1
    assert ".dat, 1:" in info.read_text()
    notes = capsys.readouterr().err
    assert "with bounds: f1_bounded" in notes
    assert "with noise: f1_gauss" in notes
    assert "altered BBOB function: f1_negated" in notes


def test_a_repeated_or_failed_export_leaves_the_same_files(tmp_path, monkeypatch):
    def data_files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.*dat")}

    write_dataset(tmp_path, [with_optimum(make_run(1))])
    export_runs(tmp_path)
    before = data_files()
    export_runs(tmp_path)
    assert data_files() == before

    # Calling None makes the export fail in the middle.
    monkeypatch.setattr(coco, "_checkpoints", None)
    with pytest.raises(TypeError):
        export_runs(tmp_path)
    assert data_files() == before
