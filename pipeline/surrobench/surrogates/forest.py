"""A random forest (Breiman 2001) of scikit-learn's regression trees.

On small data, `RandomForestRegressor` spends nearly all its time cloning, seeding and validating,
once for each tree. This module grows the same trees by calling their builder directly. The builder
is not a public part of scikit-learn, so it is used only in the versions that it was tested with.
In others, `DecisionTreeRegressor` grows the same trees more slowly.
"""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surrobench.arrays import Floats
from surrobench.errors import check_integer
from surrobench.surrogates.inputs import as_points, as_training_set

# The trees do not split a node whose variance is below 2e-16, nor a gap between inputs below 1e-7.
# A converged population is smaller than that, so values and inputs are stretched to these ranges.
_VALUE_RANGE = 2.0**100
_INPUT_RANGE = 2.0**60
# Queries are clipped to this many ranges from the median, so that they do not overflow float32.
# Every split lies within one range of the median, so no prediction changes.
_MAX_RELATIVE_INPUT = 2.0
# Add a version of scikit-learn once the tests show that its builder grows the same trees.
_VERSIONS_WITH_KNOWN_BUILDER = ("1.9.",)


class RandomForest:
    """Regression trees, each grown on a bootstrap sample of the training set.

    Parameters
    ----------
    n_trees : int, default 100
        The number of trees.
    min_leaf : int, default 2
        The least number of points in a leaf.
    features_per_split : int, optional
        How many coordinates each split chooses from, at most the dimension. The default is a
        third of the dimension, rounded up.
    random_state : int, optional
        The seed of the bootstrap samples and of the choice of coordinates.

    Attributes
    ----------
    n_features_in_ : int
        The dimension of the training points.
    trees_ : list
        The fitted trees, which work on shifted and stretched inputs and values.
    x_offset_, x_scale_ : ndarray of shape (d,)
        The median and the range of each coordinate in the training set.
    y_offset_, y_scale_ : float
        A tree's output t stands for the value `y_offset_ + y_scale_ * t`.

    Raises
    ------
    UserError
        If a parameter is out of range.
    """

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
        self.n_trees = n_trees
        self.min_leaf = min_leaf
        self.features_per_split = features_per_split
        self.random_state = random_state

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        """Fit to points `x` of shape (n, d) and values `y` of shape (n,); return the model."""
        x, y = as_training_set(x, y)
        self.n_features_in_ = x.shape[1]

        self.x_offset_ = np.median(x, axis=0)
        self.x_scale_ = np.ptp(x, axis=0)
        self.x_scale_[self.x_scale_ == 0] = 1.0

        # The scale is a power of two, so dividing by it rounds nothing.
        _, range_exponent = math.frexp(np.ptp(y))
        self.y_offset_ = y.min()
        self.y_scale_ = 2.0**range_exponent / _VALUE_RANGE

        stretched_values = (y - self.y_offset_) / self.y_scale_
        self.trees_ = self._grow_trees(self._stretch_inputs(x), stretched_values)
        return self

    def predict(self, x: ArrayLike, return_std: bool = False) -> Any:
        """Predict the values of points.

        Parameters
        ----------
        x : array_like of shape (m, d)
            The points.
        return_std : bool, default False
            Whether to return the standard deviation too.

        Returns
        -------
        mean : ndarray of shape (m,)
            The mean of the trees' predictions.
        std : ndarray of shape (m,)
            Their standard deviation. Only with `return_std`.
        """
        points = self._stretch_inputs(as_points(x, self.n_features_in_))
        by_tree = np.empty((len(self.trees_), 0))
        if len(points):  # `DecisionTreeRegressor` refuses an empty matrix.
            by_tree = np.array([tree.predict(points).ravel() for tree in self.trees_])
        mean = self.y_offset_ + self.y_scale_ * by_tree.mean(axis=0)
        if return_std:
            return mean, self.y_scale_ * by_tree.std(axis=0)
        return mean

    def _stretch_inputs(self, x: Floats) -> NDArray[np.float32]:
        """Convert points to the trees' float32, centred first so that close ones stay distinct."""
        relative = (x - self.x_offset_) / self.x_scale_
        relative = np.clip(relative, -_MAX_RELATIVE_INPUT, _MAX_RELATIVE_INPUT)
        return (relative * _INPUT_RANGE).astype(np.float32)

    def _grow_trees(self, x: NDArray[np.float32], y: Floats) -> list[Any]:
        # Importing scikit-learn takes about a second, which other models need not pay.
        import sklearn

        n_points, dimension = x.shape
        rng = np.random.default_rng(self.random_state)
        # A bootstrap sample is given as weights: how often each point was drawn.
        equal_chances = np.full(n_points, 1 / n_points)
        samples = rng.multinomial(n_points, equal_chances, self.n_trees).astype(np.float64)
        n_features = int(min(self.features_per_split or math.ceil(dimension / 3), dimension))

        is_known = sklearn.__version__.startswith(_VERSIONS_WITH_KNOWN_BUILDER)
        grow = _grow_with_builder if is_known else _grow_with_estimator
        random_state = np.random.RandomState(rng.bit_generator)
        return grow(x, y, samples, int(self.min_leaf), n_features, random_state)


def _grow_with_estimator(
    x: NDArray[np.float32],
    y: Floats,
    samples: Floats,
    min_leaf: int,
    n_features: int,
    random_state: np.random.RandomState,
) -> list[Any]:
    """Grow a tree for each row of weights in `samples`, by scikit-learn's public interface."""
    from sklearn.tree import DecisionTreeRegressor

    return [
        DecisionTreeRegressor(
            min_samples_leaf=min_leaf, max_features=n_features, random_state=random_state
        ).fit(x, y, sample_weight=weights)
        for weights in samples
    ]


def _grow_with_builder(
    x: NDArray[np.float32],
    y: Floats,
    samples: Floats,
    min_leaf: int,
    n_features: int,
    random_state: np.random.RandomState,
) -> list[Any]:
    """Grow the same trees with one builder, which is set up as `DecisionTreeRegressor` does it."""
    from sklearn.tree._criterion import MSE
    from sklearn.tree._splitter import BestSplitter
    from sklearn.tree._tree import DepthFirstTreeBuilder, Tree

    n_points, dimension = x.shape
    # To scikit-learn, a regression tree has one output with one class.
    n_outputs = 1
    n_classes = np.ones(n_outputs, dtype=np.intp)

    # These classes are Cython's, and scikit-learn passes their arguments by position.
    splitter = BestSplitter(
        MSE(n_outputs, n_points),  # criterion
        n_features,  # max_features
        min_leaf,  # min_samples_leaf
        0.0,  # min_weight_leaf
        random_state,
        None,  # monotonic_cst
    )
    builder = DepthFirstTreeBuilder(
        splitter,
        2 * min_leaf,  # min_samples_split
        min_leaf,  # min_samples_leaf
        0.0,  # min_weight_leaf
        n_points,  # max_depth, which no tree can reach
        0.0,  # min_impurity_decrease
    )

    values = y.reshape(n_points, n_outputs)
    trees = []
    for weights in samples:
        tree = Tree(dimension, n_classes, n_outputs)
        builder.build(tree, x, values, weights)
        trees.append(tree)
    return trees
