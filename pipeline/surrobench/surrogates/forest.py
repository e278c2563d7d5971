"""A random forest of scikit-learn's regression trees.

On small data RandomForestRegressor spends nearly all its time cloning, seeding and validating, once
for each tree. This grows the same trees by calling their builder directly. The builder is not a
public part of scikit-learn, so a test compares the two forests.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surrobench.arrays import Floats
from surrobench.errors import check_integer
from surrobench.surrogates.inputs import as_points, as_training_set

# A node whose variance is below 2e-16 counts as pure, so targets are stretched to about this range.
_TARGET_RANGE = 2.0**100


class RandomForest:
    """Bagged trees; `features_per_split` defaults to a third of the dimension, rounded up."""

    def __init__(
        self,
        n_trees: int = 100,
        min_leaf: int = 2,
        features_per_split: int | None = None,
        random_state: int | None = None,
    ) -> None:
        check_integer("n_trees", n_trees, 1)
        check_integer("min_leaf", min_leaf, 1)
        if features_per_split is not None:
            check_integer("features_per_split", features_per_split, 1)
        if random_state is not None:
            check_integer("random_state", random_state, 0)
        self.n_trees, self.min_leaf = n_trees, min_leaf
        self.features_per_split, self.random_state = features_per_split, random_state

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        x, y = as_training_set(x, y)
        self.n_features_in_ = x.shape[1]
        self.x_offset_, self.x_scale_ = np.median(x, axis=0), np.ptp(x, axis=0)
        self.x_scale_[self.x_scale_ == 0] = 1.0
        self.y_offset_ = y.min()
        self.y_scale_ = 2.0 ** math.frexp(np.ptp(y))[1] / _TARGET_RANGE
        self.trees_ = self._grow(self._for_trees(x), (y - self.y_offset_) / self.y_scale_)
        return self

    def predict(self, x: ArrayLike, return_std: bool = False) -> Any:
        """The mean of the trees, and on request their standard deviation."""
        points = self._for_trees(as_points(x, self.n_features_in_))
        votes = np.array([tree.predict(points)[:, 0] for tree in self.trees_])
        mean = self.y_offset_ + self.y_scale_ * votes.mean(axis=0)
        return (mean, self.y_scale_ * votes.std(axis=0)) if return_std else mean

    def _for_trees(self, x: Floats) -> NDArray[np.float32]:
        """Trees work in float32 and never split a gap below 1e-7, so centre and stretch first."""
        relative = np.clip((x - self.x_offset_) / self.x_scale_, -2.0, 2.0)
        return (relative * 2.0**60).astype(np.float32)

    def _grow(self, x: NDArray[np.float32], y: Floats) -> list[Any]:
        # Importing scikit-learn takes about a second, which other models need not pay.
        from sklearn.tree._criterion import MSE
        from sklearn.tree._splitter import BestSplitter
        from sklearn.tree._tree import DepthFirstTreeBuilder, Tree

        (n, dimension), leaf = x.shape, int(self.min_leaf)
        features = int(min(self.features_per_split or math.ceil(dimension / 3), dimension))
        generator = np.random.default_rng(self.random_state)
        bootstraps = generator.multinomial(n, np.full(n, 1 / n), self.n_trees).astype(np.float64)
        legacy_generator = np.random.RandomState(generator.bit_generator)
        # No least weight of a leaf, no monotonic constraints, any depth, any gain.
        splitter = BestSplitter(MSE(1, n), features, leaf, 0.0, legacy_generator, None)
        builder = DepthFirstTreeBuilder(splitter, 2 * leaf, leaf, 0.0, n, 0.0)
        one_output, targets = np.ones(1, dtype=np.intp), y.reshape(n, 1)
        trees = [Tree(dimension, one_output, 1) for _ in bootstraps]
        for tree, counts in zip(trees, bootstraps, strict=True):
            builder.build(tree, x, targets, counts)
        return trees
