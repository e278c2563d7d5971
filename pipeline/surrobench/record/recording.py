"""Record one optimizer run, with the true value of every sampled point."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from surrobench.dataset.run import NOT_EVALUATED, OUTSIDE, Run, RunInfo
from surrobench.errors import check_integer, check_number
from surrobench.optimizers.search import Optimizer, Search, Start
from surrobench.record.problems import Bbob, Problem
from surrobench.seeds import seed_for
from surrobench.versions import library_versions


@dataclass(frozen=True, eq=False)
class RunPlan:
    problem: Problem
    optimizer: Optimizer
    start: Start
    budget: int
    seed: int
    precision: float = 1e-8

    def __post_init__(self) -> None:
        check_integer("seed", self.seed, 0, 2**63 - 1)
        check_number("study.precision", self.precision, 0)

    @property
    def run_id(self) -> str:
        problem = self.problem
        name = f"f{problem.function:02}" if isinstance(problem, Bbob) else problem.name
        return (
            f"{self.optimizer.label}-{name}-{problem.dimension}d-i{problem.instance}-s{self.seed}"
        )

    @property
    def settings(self) -> dict[str, Any]:
        start = {name: values.tolist() for name, values in vars(self.start).items()}
        return {
            "optimizer": self.optimizer.settings,
            "start": start,
            "budget": self.budget,
            "precision": self.precision,
            "f_opt": None if isinstance(self.problem, Bbob) else self.problem.f_opt,
        }


def record_run(plan: RunPlan) -> Run:
    problem = plan.problem
    target = -math.inf if problem.f_opt is None else problem.f_opt + plan.precision
    search = Search(plan.optimizer, plan.start, plan.budget, seed_for(plan.run_id), target)
    steps = search.steps()
    try:
        points = next(steps)
        while True:
            points = steps.send(problem(points))
    except StopIteration as end:
        stop_reason = end.value
    info = RunInfo(
        run_id=plan.run_id,
        optimizer=plan.optimizer.label,
        problem=problem.name,
        dimension=problem.dimension,
        function=problem.function,
        instance=problem.instance,
        seed=plan.seed,
        f_opt=problem.f_opt,
        stop_reason=stop_reason,
        settings=json.dumps(plan.settings),
        versions=json.dumps(library_versions()),
    )
    return _as_run(info, search, problem)


def _as_run(info: RunInfo, search: Search, problem: Problem) -> Run:
    generations, archive, dimension = search.generations, search.archive, info.dimension
    inside = np.concatenate([np.empty(0, np.int64), *(g.evaluation for g in generations)])
    outside = np.setdiff1d(np.arange(1, archive.size + 1), inside)
    evaluation = np.concatenate([inside, outside])
    x = np.concatenate([*(g.x for g in generations), archive.x[outside - 1]])
    unknown = evaluation == NOT_EVALUATED
    f_true = archive.y[evaluation - 1]
    f_true[unknown] = problem(x[unknown])
    numbers = np.repeat(np.arange(len(generations)), [len(g.x) for g in generations])
    return Run(
        info=info,
        restart=np.array([g.restart for g in generations], dtype=np.int64),
        sigma=np.array([g.state.sigma for g in generations], dtype=float),
        mean=np.reshape([g.state.mean for g in generations], (-1, dimension)),
        C=np.reshape([g.state.C for g in generations], (-1, dimension, dimension)),
        mu=np.array([g.mu for g in generations], dtype=np.int64),
        archive_size=np.array([g.archive_size for g in generations], dtype=np.int64),
        generation=np.concatenate([numbers, np.full(len(outside), OUTSIDE)]),
        x=x,
        f_true=f_true,
        f_told=np.concatenate([*(g.told for g in generations), archive.y[outside - 1]]),
        evaluation=evaluation,
    )
