"""Other optimizers, each called as its own documentation recommends.

All work in the unit box, from `start`, and go on until the objective raises.
"""

import cma
import numpy as np
from scipy.optimize import minimize

_SLSQP_OPTIONS = {"ftol": 1e-12, "maxiter": 10_000}


def _restarted(method, options):
    """Wrap a local method of SciPy, which starts again from a random point when it stops."""

    def run(f, start, rng):
        while True:
            minimize(f, start, method=method, bounds=[(0, 1)] * len(start), options=options)
            start = rng.random(len(start))

    return run


def _pycma(fmin):
    """Wrap a function of pycma, whose IPOP restarts begin at random points."""

    def run(f, start, rng):
        while True:
            starts = iter([start, *rng.random((20, len(start)))])
            options = {"bounds": [0, 1], "verbose": -9, "seed": int(rng.integers(1, 2**31))}
            fmin(f, starts.__next__, 0.25, options, restarts=9)
            start = rng.random(len(start))

    return run


def slsqp_then_lq(f, start, rng):
    """One run of SLSQP, and then lq-CMA-ES with its restarts, from where SLSQP has ended."""
    bounds = [(0, 1)] * len(start)
    end = minimize(f, start, method="SLSQP", bounds=bounds, options=_SLSQP_OPTIONS).x
    _pycma(cma.fmin_lq_surr2)(f, np.clip(end, 0, 1), rng)


def pybads(f, start, rng):
    """Bayesian Adaptive Direct Search, which starts again from a random point when it stops."""
    from pybads import BADS

    lower, upper = np.zeros(len(start)), np.ones(len(start))
    while True:
        seed = int(rng.integers(2**31))
        options = {"display": "off", "uncertainty_handling": False, "random_seed": seed}
        # The default tolerances would stop short of the hardest targets.
        options |= {"tol_mesh": 1e-9, "tol_fun": 1e-9}
        BADS(lambda x: f(x.ravel()), start, lower, upper, lower, upper, options=options).optimize()
        start = rng.random(len(start))


def optuna_gp(f, start, rng):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    sampler = optuna.samplers.GPSampler(seed=int(rng.integers(2**31)), deterministic_objective=True)
    study = optuna.create_study(sampler=sampler)
    names = [f"x{index}" for index in range(len(start))]

    def objective(trial):
        return f(np.array([trial.suggest_float(name, 0, 1) for name in names]))

    study.enqueue_trial(dict(zip(names, start, strict=True)))
    study.optimize(objective)


# The tolerances are tight enough for the hardest target; the defaults would stop short of it.
RIVALS = {
    "COBYQA": _restarted("COBYQA", {"initial_tr_radius": 0.25, "final_tr_radius": 1e-9}),
    "SLSQP": _restarted("SLSQP", _SLSQP_OPTIONS),
    "lq-CMA-ES": _pycma(cma.fmin_lq_surr2),
    "SLSQP+lq": slsqp_then_lq,
    "PyBADS": pybads,
    "pycma": _pycma(cma.fmin2),
    "Optuna GP": optuna_gp,
}
