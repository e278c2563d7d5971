"""Parsing overrides, and expanding sweeps into jobs."""

import json

import pytest
import yaml

import surrobench
from surrobench.config.overrides import Override
from surrobench.workflows.command import Command


def jobs_of(*overrides):
    return Command.parse("run", overrides).jobs()


@pytest.mark.parametrize(
    ("text", "prefix", "key", "value", "section"),
    [
        ("study.functions=[1,8]", "", "study.functions", "[1,8]", "study"),
        ("+model.label='a=b'", "+", "model.label", "a=b", "model"),
        ("++hydra/launcher=joblib", "++", "hydra/launcher", "joblib", "hydra"),
        ("~model.alpha", "~", "model.alpha", "", "model"),
    ],
)
def test_an_override_is_parsed_into_its_parts(text, prefix, key, value, section):
    override = Override.parse(text)
    assert override.text == text
    assert (override.prefix, override.key, override.value) == (prefix, key, value)
    assert override.section == section


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "labels"),
    [
        ("model=glob(rank*)", "ranksvm ranksvm_hinge"),
        ("model=rf model.min_leaf=range(2,4)", "rf rf(min_leaf=3)"),
        ("model=rf(min_leaf=3,n_trees=9),gp_se", "rf(min_leaf=3,n_trees=9) gp_se"),
        ("+hydra.sweeper.params.kernel='se,rq'", "gp_se gp_rq"),
        ("hydra.sweeper.params={kernel:'se,rq',model:linear} model=gp", "gp_se gp_rq"),
    ],
)
def test_a_sweep_gives_a_job_for_each_model(overrides, labels):
    jobs = jobs_of(*overrides.split())
    assert [model.label for job in jobs for model in job.models()] == labels.split()


@pytest.mark.slow
def test_a_sweep_can_fill_several_folders(cli, tmp_path):
    study = ["study=smoke", "study.functions=[1]", "optimizer=cmaes"]
    cli("record", "-m", *study, "seed=1,2", "out=runs/${optimizer}-${seed}", "hydra.sweep.dir=log")

    for job_number, seed in enumerate([1, 2]):
        assert set(surrobench.load_dataset(f"runs/cmaes-{seed}").runs["seed"]) == {seed}
        job_config = tmp_path / f"log/{job_number}/.hydra/config.yaml"
        assert yaml.safe_load(job_config.read_text())["seed"] == seed


def test_display_names_are_taken_as_typed():
    names = {
        "gp_se": r"GP $\theta$, big",
        "rf(a=1,b={c:2})": "no",
        "lq": "1.10",
        "x y": "K's (a, b)",
    }
    typed = r"""names={gp_se: "GP $\theta$, big", rf(a=1,b={c:2}): no, lq:1.10, x y: K's (a, b)}"""
    assert jobs_of(typed)[0]["names"] == names
    assert jobs_of(f"names={json.dumps(names)}")[0]["names"] == names
    assert jobs_of("+names.gp_se=GP")[0]["names"] == {"gp_se": "GP"}
    assert jobs_of("names={rf: Forest}", "+names.lq=LQ")[0]["names"] == {"rf": "Forest", "lq": "LQ"}


def test_a_display_name_without_a_label_is_refused():
    with pytest.raises(surrobench.UserError, match="cannot read"):
        jobs_of("names={gp_se: GP, big}")[0]["names"]
