"""The CPU time of one Optuna trial, early and late in a study, as a ratio to `RandomSampler`'s.

The objective costs nothing, and the storage is in memory. A peer's study runs in turns with ours,
so that both meet the same load on the machine.

    python benchmarks/optuna_trial_cost.py > docs/results/optuna_trial_cost.md   # under 2 minutes
"""

import os
import time

# The sampler's time is that of one thread. This must come before NumPy is imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import optuna

import surrobench

DIMENSION = 5
BLOCK = 1000
N_BLOCKS = 5
TURN = 50
# The sampler's optimizer, and the share of the trials that are never told.
CASES = [("cmaes", 0), ("cmaes", 0.25), ("auto", 0)]


def rastrigin(trial):
    """It has so many local minima that a long search always has work to do."""
    x = np.array([trial.suggest_float(f"x{i}", -4, 6) for i in range(DIMENSION)])
    return float(np.sum(x**2 + 10 * (1 - np.cos(2 * np.pi * x))))


def seconds_for_trials(study, are_lost):
    started = time.process_time()
    for is_lost in are_lost:
        trial = study.ask()
        value = rastrigin(trial)
        if not is_lost:
            study.tell(trial, value)
    return time.process_time() - started


def ratios_by_block(optimizer, lost_share):
    """Return our time over the peer's in each block of trials, and the peer's time per trial."""
    samplers = surrobench.OptunaSampler(1, optimizer=optimizer), optuna.samplers.RandomSampler(1)
    studies = [optuna.create_study(sampler=sampler) for sampler in samplers]
    turns = np.random.default_rng(1).random((N_BLOCKS * BLOCK // TURN, TURN)) < lost_share
    seconds = [[seconds_for_trials(study, turn) for study in studies] for turn in turns]
    own, peer = np.reshape(seconds, (N_BLOCKS, -1, 2)).sum(axis=1).T
    return own / peer, peer.mean() / BLOCK


def main():
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    # Load the compiled code, so that no block is charged for it.
    optuna.create_study(sampler=surrobench.OptunaSampler(0)).optimize(rastrigin, 30)

    print("# The cost of an Optuna trial\n\nWritten by `benchmarks/optuna_trial_cost.py`.")
    print(f"CPU time as a multiple of `RandomSampler`'s, on Rastrigin's function in {DIMENSION}D.")
    blocks = [f"to trial {BLOCK * (block + 1):,}" for block in range(N_BLOCKS)]
    print(f"\n| optimizer | abandoned | {' | '.join(blocks)} | `RandomSampler`, ms |")
    print("| --- " * (N_BLOCKS + 3) + "|")
    for optimizer, lost_share in CASES:
        ratios, peer_seconds = ratios_by_block(optimizer, lost_share)
        cells = " | ".join(f"{ratio:.1f}" for ratio in ratios)
        print(f"| `{optimizer}` | {lost_share:.0%} | {cells} | {1000 * peer_seconds:.2f} |")


if __name__ == "__main__":
    main()
