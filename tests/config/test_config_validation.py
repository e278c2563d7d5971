"""Bad settings are refused before any work, and those without effect get a note."""

import re

import pytest

from support import TINY
from surrobench.workflows.command import Command


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run study.functions=[25]", "study.functions"),
        ("run study.functions=[]", "study.functions"),
        ("run study.dimensions=[1]", "study.dimensions"),
        ("run study.instances=[1.5]", "study.instances"),
        ("run study.budget_per_dimension=0", "budget_per_dimension"),
        ("run study.generations_per_run=-1", "generations_per_run"),
        ("run study.function=[1]", "did you mean study.functions"),
        ("run +colour=red", "unknown key colour"),
        ("run study=huge", "quick"),
        ("run kernel=rbf", "matern52"),
        ("record kernel=rbf", "matern52"),
        ("run optimizer.kernel=rbf", "rbf"),
        ("run optimizer.alpha=2", "alpha"),
        ("run metric=r2", "skill"),
        ("run metric=os.nothing", "cannot load"),
        ("run model=rf(trees=5)", "trees"),
        ("list colours", "metrics"),
        ("run model=svm", "ranksvm"),
        ("run model=rf model.trees=5", "model.trees"),
        ("run model=rf +model.trees=5", "trees"),
        ("run model.n_trees=5", "model=NAME"),
        ("run engine=cuda", "gpytorch"),
        ("run preprocessing=none", "whitened"),
        ("run jobs=0", "jobs"),
        ("run seed=x", "seed"),
        ("run kernel=se,rq", "-m"),
        ("run study.functions=[1", "key=value"),
        ("run -m study.budget_per_dimension=5,6", "out=DIR"),
        ("run --config-dir nowhere", "nowhere"),
        ("replay", "no dataset"),
        ("analyze", "no dataset"),
        ("train", "invalid choice"),
    ],
)
def test_bad_input_gets_one_line_before_any_work(cli, tmp_path, arguments, cause):
    (line,) = cli(*arguments.split(), fails=True).splitlines()
    assert cause in line
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "ineffective"),
    [
        ("record model=rf significance=0.01 seed=1", "model significance"),
        ("record hydra.job.name=a study.models=[rf] restarts=ipop", "hydra.job.name study.models"),
        ("record study.objective=sphere study.precision=1", "study.functions study.precision"),
        ("replay model=linear kernel=se engine=gpytorch", "study.models kernel engine"),
        ("replay study.budget_per_dimension=9 selection=all", "study.budget_per_dimension"),
        ("cache seed=2 compare=[a]", "study study.functions study.models seed compare"),
    ],
)
def test_an_override_without_effect_gets_a_note(cli, out, arguments, ineffective):
    command, *overrides = arguments.split()
    printed = cli(command, *TINY, *overrides)
    noted = set(re.findall(r"note: (\S+) has no effect", printed))

    expected = set(ineffective.split())
    keys_of_tiny = {"study.models", "study.functions"}
    assert expected <= noted <= expected | keys_of_tiny


@pytest.mark.slow
def test_check_reads_the_optimizers_keys(capsys):
    overrides = ["optimizer=dts", "optimizer.alpha=0.1", "restarts=ipop", "append=true"]
    Command.parse("check", overrides).requests()
    assert re.findall(r"note: (\S+) has no effect", capsys.readouterr().err) == ["append"]
