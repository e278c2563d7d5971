"""The random forest, against scikit-learn's and on data of extreme scales."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from model_cases import sample, tau
from surrobench.surrogates.forest import RandomForest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("min_leaf", "features_per_split", "max_features"), [(2, None, 2), (6, 5, 5)]
)
def test_a_large_forest_agrees_with_scikit_learns(min_leaf, features_per_split, max_features):
    x, y, queries, _ = sample(50, 5)
    model = RandomForest(1000, min_leaf, features_per_split, random_state=0).fit(x, y)
    mean, std = model.predict(queries, return_std=True)

    reference = RandomForestRegressor(
        500, min_samples_leaf=min_leaf, max_features=max_features, random_state=0
    ).fit(x, y)
    by_tree = np.array([tree.predict(queries) for tree in reference.estimators_])
    assert (abs(mean - by_tree.mean(axis=0)) < 0.2 * std).all()
    assert_allclose(std, by_tree.std(axis=0), rtol=0.25)


@pytest.mark.parametrize(
    ("n_points", "dimension", "min_leaf", "features_per_split"),
    [(50, 5, 2, None), (40, 3, 6, 9), (30, 2, 1, 1), (2, 2, 2, None)],
)
def test_an_unknown_version_of_scikit_learn_gives_the_same_predictions(
    monkeypatch, n_points, dimension, min_leaf, features_per_split
):
    x, y, queries, _ = sample(n_points, dimension)
    model = RandomForest(20, min_leaf, features_per_split, random_state=0)
    expected = model.fit(x, y).predict(queries, return_std=True)

    monkeypatch.setattr(sklearn, "__version__", "1.90.0")
    assert_array_equal(model.fit(x, y).predict(queries, return_std=True), expected)
    assert isinstance(model.trees_[0], DecisionTreeRegressor)
    assert model.predict(queries[:0]).shape == (0,)


def test_the_forest_resolves_a_tiny_cloud_of_tiny_values():
    x, y, queries, _ = sample(60, 2)
    expected = RandomForest(random_state=0).fit(x, y).predict(queries)
    model = RandomForest(random_state=0).fit(0.4 + 1e-10 * x, 1e-12 * y)
    assert tau(model.predict(0.4 + 1e-10 * queries), expected) > 0.9


def test_an_outlier_does_not_hide_small_differences_from_the_forest():
    x = np.linspace(0, 1, 60)[:, None]
    y = 1e-9 * x[:, 0]
    y[-1] = 1e12
    predicted = RandomForest(random_state=0).fit(x, y).predict(x[5:40:5])
    assert (np.diff(predicted) > 0).all()
