import cma
import numpy as np

from surrobench.optimizers.strategy import Strategy


def test_it_follows_pycmas_own_path():
    ours = Strategy(np.ones(4), np.array([2.0, 2, 1, 0.5]), 10, np.random.default_rng(1))
    rng = np.random.default_rng(1)
    options = {"popsize": 10, "seed": np.nan, "verbose": -9, "CMA_stds": [1, 1, 0.5, 0.25]}
    stock = cma.CMAEvolutionStrategy(
        np.ones(4), 2, options | {"randn": lambda *shape: rng.standard_normal(shape)}
    )
    for _ in range(100):
        x, asked = ours.ask()[0], stock.ask()
        np.testing.assert_array_equal(x, asked)
        values = np.array([cma.ff.rosen(point) for point in x])
        ours.tell(values, values)
        stock.tell(asked, values.tolist())


def generations_until_stop(told_and_true):
    strategy = Strategy(np.ones(2), np.ones(2), 6, np.random.default_rng(0))
    for generation in range(40):
        strategy.tell(*told_and_true(strategy.ask()[0]))
        if reason := strategy.stop_reason():
            return generation, reason
    return None


def test_only_true_values_can_make_a_run_flat():
    def sphere(x):
        return (x**2).sum(axis=1)

    assert generations_until_stop(lambda x: (sphere(x) * 1e-20, sphere(x))) is None
    assert generations_until_stop(lambda x: (sphere(x) * 1e-20, sphere(x) * 1e-20)) is None
    assert generations_until_stop(lambda x: (sphere(x), np.ones(1))) == (19, "flat")
