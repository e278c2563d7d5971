"""A model that the user gives is the only one that is fitted, and its label decides nothing."""

import numpy as np
import pytest

from optimizer_support import BOX, shifted_sphere
from surrobench import minimize
from surrobench.optimizers.trust_region import TrustRegion
from surrobench.surrogates.auto import AutoGP
from surrobench.surrogates.model import Model
from surrobench.surrogates.pretrained import PretrainedGP


class Wrapped:
    """It can do what the pretrained model can, without being one."""

    def fit(self, x, y):
        self.inner = PretrainedGP().fit(x, y)

    def predict(self, x, return_std=False):
        return self.inner.predict(x, return_std)

    def predict_joint(self, x):
        return self.inner.predict_joint(x)

    def metric(self):
        return self.inner.metric()


@pytest.fixture
def fitted_labels(monkeypatch):
    """The labels of the models that are fitted, in searches that restart every third generation."""
    labels = set()
    fit = Model.fit

    def logged_fit(self, *arguments):
        labels.add(self.label)
        return fit(self, *arguments)

    monkeypatch.setattr(Model, "fit", logged_fit)
    monkeypatch.setattr(TrustRegion, "_should_restart", lambda self, *_: self._n_generations == 3)
    return labels


@pytest.mark.parametrize(
    ("optimizer", "model", "expected"),
    [
        (None, Wrapped, {"Wrapped"}),
        (None, "pretrained", {"pretrained"}),
        ("trust_region", AutoGP(), {"AutoGP"}),
        ("trust_region optimizer.model=auto", None, {"auto"}),
        ("auto optimizer.model=gp_se", None, {"gp_se"}),
        ("trust_region", None, {"auto", "gp_matern52"}),
        (None, None, {"pretrained", "auto", "gp_matern52"}),
    ],
)
def test_only_a_default_model_is_helped_by_others(fitted_labels, optimizer, model, expected):
    minimize(shifted_sphere, bounds=BOX, budget=20, optimizer=optimizer, model=model, seed=1)
    assert fitted_labels == expected


@pytest.mark.parametrize("dimension", [2, 11])
def test_a_label_and_its_object_take_the_same_points(dimension):
    def points_of(optimizer, model=None):
        options = {"bounds": (-5, 5), "model": model, "seed": 1}
        return minimize(shifted_sphere, [3] * dimension, 1, 20, optimizer, **options).evaluated_x

    by_label = points_of("auto", "pretrained")
    assert np.array_equal(points_of("auto", PretrainedGP()), by_label)
    assert np.array_equal(points_of("auto optimizer.model=pretrained"), by_label)
    assert not np.array_equal(points_of("trust_region"), by_label)


def test_any_model_with_a_joint_posterior_is_asked_how_sure_it_is():
    def points_of(certainty):
        optimizer = f"auto optimizer.certainty={certainty}"
        return minimize(shifted_sphere, [3, 3], 1, 14, optimizer, model=Wrapped, seed=1).evaluated_x

    assert not np.array_equal(points_of(1), points_of(-1))


def test_a_numerical_failure_of_the_joint_posterior_is_counted():
    class Failing(Wrapped):
        def predict_joint(self, x):
            raise np.linalg.LinAlgError("not positive definite")

    with pytest.warns(UserWarning, match="not positive definite"):
        assert minimize(shifted_sphere, [3, 3], 1, 30, model=Failing, seed=1).n_failed_fits
