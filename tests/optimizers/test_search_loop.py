"""What the loop and the archive do for every evolution control."""

import numpy as np

from optimizer_support import drive, sphere_of_rows
from surrobench.optimizers.archive import Archive
from surrobench.optimizers.definition import Optimizer, start_in_box
from surrobench.optimizers.running_generation import Sampling
from surrobench.optimizers.search import Search
from surrobench.recipes import Recipe


class EnlargesAfterEachSmallGeneration:
    def rank(self, generation):
        if generation.population_size == 6:
            generation.next_sampling = Sampling(k_lambda=5, k_mu=2)
        return (yield from generation.evaluate_the_rest())


def test_a_control_enlarges_the_next_generation_only():
    control = Recipe.from_config({"_target_": f"{__name__}.EnlargesAfterEachSmallGeneration"})
    start = start_in_box(-4, 4, dimension=2)
    search = Search(Optimizer("test", control), start, budget=72, seed=0, target=-np.inf)
    drive(search.steps(), sphere_of_rows)
    sizes = [(generation.population_size, generation.mu) for generation in search.generations]
    assert sizes == [(6, 3), (30, 6), (6, 3), (30, 6)]

    # The next mean is recombined from the large generation's six parents.
    large, following = search.generations[1:3]
    weights = np.log(6.5) - np.log(np.arange(1, 7))
    parents = large.x[np.argsort(large.told)[:6]]
    np.testing.assert_allclose(following.state.mean, weights @ parents / weights.sum())


def test_the_archives_best_point_is_never_a_failure():
    archive = Archive(dimension=2, budget=10)
    archive.append(np.array([[0.0, 0], [1, 1]]), np.array([np.nan, -np.inf]))
    assert archive.best_point is None

    archive.append(np.array([[2.0, 2], [3, 3]]), np.array([5.0, 4.0]))
    assert archive.best_point.tolist() == [3, 3]
    assert archive.best == 4
