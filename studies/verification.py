"""How often `verify` passes an honest model, and which exaggeration it detects.

    python studies/verification.py > docs/results/verification.md   # about 15 minutes of CPU time

Recording fresh runs for each of a thousand verifications would take days. So every run of the test
split is recorded on two fresh instances, and each verification draws from those.
The tests are `verify`'s own. The runs are kept in data/studies/verification.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from common import print_frame
from surrobench.dataset.dataset import Dataset
from surrobench.dataset.workspace import Workspace
from surrobench.replay.shards import ReplayScope
from surrobench.workflows import verify
from surrobench.workflows.given_models import model_spec_for, request_for
from surrobench.workflows.splits import record_split
from surrobench.workflows.task_set import TaskSet

OUT = Path("data/studies/verification")
FRESH_INSTANCES = [range(1001, 1006), range(1006, 1011)]
MODELS = ["sklearn_svr", "sklearn_knn", "linear", "quadratic", "gp_se", "ranksvm"]
# Its file gets another seed than its refits, as one from another language would.
RANDOM_MODEL = "rf(n_trees=5)"
EXAGGERATIONS = [0.01, 0.02, 0.03, 0.04, 0.05]
N_VERIFICATIONS = 1000
# The defaults of `verify`.
N_TASKS = 200
N_RUNS = 80


def scores(scope, label, seed=None):
    spec = replace(model_spec_for(label, request_for(None)), seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        return verify.fit_and_score(scope, spec, Path(folder), jobs=1)


def gaps_on_fresh_runs(tasks, labels):
    """Return a frame for each model, with the split's runs as rows and the draws as columns."""
    columns = {label: [] for label in labels}
    for instances in FRESH_INSTANCES:
        plans = verify.fresh_plans(tasks, list(instances))
        folder = Workspace(OUT / str(instances[0]))
        record_split(list(plans.values()), folder)
        scope = ReplayScope(Dataset(folder), None)
        reference = scores(scope, verify.REFERENCE)
        for label in labels:
            gaps = verify.mean_gaps(scores(scope, label), reference)
            run_ids = [plan.run_id for plan in plans.values()]
            columns[label].append(gaps.reindex(run_ids).set_axis(list(plans)))
    return {label: pd.concat(parts, axis=1) for label, parts in columns.items()}


def passes_fresh_runs(in_file, fresh, rng):
    rows = rng.permutation(len(fresh))[:N_RUNS]
    drawn = fresh.to_numpy()[rows, rng.integers(fresh.shape[1], size=N_RUNS)]
    return verify.compare_with_fresh_runs(in_file, pd.Series(drawn, fresh.index[rows])).passed


def passes_refits(claimed, refitted, other_seed, rng):
    rows = rng.permutation(len(refitted))[:N_TASKS]
    checks = verify.compare_with_refits(claimed, refitted.iloc[rows], lambda: other_seed.iloc[rows])
    return all(check.passed for check in checks)


def exaggerated(honest, amount, rng):
    """Give random tasks the RDE of a lookup, until the mean is lower by this amount."""
    is_looked_up = rng.random(len(honest)) < amount / honest["rde"].mean()
    return honest.assign(rde=honest["rde"].where(~is_looked_up, 0.0))


def share(outcomes):
    low, high = binomtest(sum(outcomes), len(outcomes)).proportion_ci()
    return f"{np.mean(outcomes):.1%} [{low:.1%}, {high:.1%}]"


def main():
    rng = np.random.default_rng(0)
    tasks = TaskSet()
    reference = verify.shipped_reference()
    fresh = gaps_on_fresh_runs(tasks, [*MODELS, RANDOM_MODEL])
    files = {label: scores(tasks.scope, label) for label in fresh}
    draws = range(N_VERIFICATIONS)

    rows = []
    for label, file in files.items():
        in_file = verify.mean_gaps(file, reference)
        passed = np.array([passes_fresh_runs(in_file, fresh[label], rng) for _ in draws])
        # The refits of the other models are the file's own predictions, and always pass.
        if label == RANDOM_MODEL:
            refits = [scores(tasks.scope, label, seed) for seed in (2, 3)]
            passed &= [passes_refits(file, *refits, rng) for _ in draws]
        rows.append([f"`{label}`", share(passed.tolist())])
    print("# Verification\n\nWritten by `studies/verification.py`.", end=" ")
    print("[The data sheet](../reference/benchmark.md#verification) has the method.", end=" ")
    print("The intervals cover the drawing, and not the choice of the fresh instances.")
    print(f"\n## Honest models that pass, of {N_VERIFICATIONS:,} verifications")
    print_frame(pd.DataFrame(rows, columns=["model", "passed"]))

    label = MODELS[0]
    honest = files[label]
    rows = []
    for amount in EXAGGERATIONS:
        by_refits, by_fresh_runs = [], []
        for _ in range(N_VERIFICATIONS // 5):
            file = exaggerated(honest, amount, rng)
            by_refits.append(not passes_refits(file, honest, honest, rng))
            in_file = verify.mean_gaps(file, reference)
            by_fresh_runs.append(not passes_fresh_runs(in_file, fresh[label], rng))
        rows.append([f"{amount:g}", share(by_refits), share(by_fresh_runs)])
    print(f"\n## Exaggerated files of `{label}` that fail, of {N_VERIFICATIONS // 5} each")
    columns = ["RDE too low by", "the model is honest", "the model looks up the same tasks"]
    print_frame(pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main()
