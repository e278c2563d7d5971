"""Problems that call other people's programs, as objectives for Optuna.

They need `pip install ".[simulators]"` in the clone. Nothing in surrobench was tuned on them.
"""

from functools import cache

import numpy as np
import pints.toy
import tmm
from pvlib.pvsystem import i_from_v
from sklearn.datasets import load_diabetes
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR


def root_mean_square(residuals):
    return float(np.sqrt(np.mean(residuals**2)))


def with_noise(values, std):
    """Stand for a measurement, which is the same in every run."""
    return values + np.random.default_rng(0).normal(0, std, values.shape)


@cache
def neuron_recording():
    model = pints.toy.FitzhughNagumoModel()
    times = np.linspace(0, 20, 100)
    return model, times, with_noise(model.simulate(model.suggested_parameters(), times), 0.1)


def neuron(trial):
    """Fit the three parameters of the FitzHugh-Nagumo equations to a noisy trajectory."""
    model, times, measured = neuron_recording()
    parameters = [
        trial.suggest_float("a", 0, 1),
        trial.suggest_float("b", 0, 1),
        trial.suggest_float("c", 0.5, 10, log=True),
    ]
    return root_mean_square(model.simulate(parameters, times) - measured)


def coating(trial):
    """Choose four layers on glass, in nanometres, so that it reflects little visible light."""
    refractive_indices = [1, 1.38, 2.3, 1.38, 2.3, 1.52]
    layers = [trial.suggest_float(f"layer {number}", 0, 150) for number in range(4)]
    thicknesses = [np.inf, *layers, np.inf]
    reflectances = [
        tmm.coh_tmm("s", refractive_indices, thicknesses, 0, wavelength)["R"]
        for wavelength in np.linspace(420, 680, 8)
    ]
    return float(np.mean(reflectances))


@cache
def solar_module_curve():
    voltages = np.linspace(0, 40, 40)
    return voltages, with_noise(i_from_v(voltages, 8.2, 3e-10, 0.35, 220, 1.7), 0.01)


def solar_module(trial):
    """Fit the five parameters of the single-diode model to a noisy current-voltage curve."""
    voltages, measured = solar_module_curve()
    currents = i_from_v(
        voltages,
        photocurrent=trial.suggest_float("photocurrent", 5, 10),
        saturation_current=trial.suggest_float("saturation current", 1e-12, 1e-6, log=True),
        resistance_series=trial.suggest_float("series resistance", 0.05, 1),
        resistance_shunt=trial.suggest_float("shunt resistance", 30, 3000, log=True),
        nNsVth=trial.suggest_float("thermal voltage", 1.2, 2.5),
    )
    return root_mean_square(currents - measured)


@cache
def diabetes():
    x, y = load_diabetes(return_X_y=True)
    return x[:240], (y[:240] - y.mean()) / y.std()


def regression(trial):
    """Tune a support vector regression by cross-validation. One parameter is an integer."""
    model = make_pipeline(
        StandardScaler(),
        PCA(trial.suggest_int("components", 1, 10)),
        SVR(
            C=trial.suggest_float("C", 0.01, 100, log=True),
            gamma=trial.suggest_float("gamma", 1e-4, 10, log=True),
            epsilon=trial.suggest_float("epsilon", 0.01, 1, log=True),
        ),
    )
    return -cross_val_score(model, *diabetes(), cv=3, scoring="neg_mean_squared_error").mean()


# Each objective with its number of parameters.
PROBLEMS = {
    "neuron": (neuron, 3),
    "coating": (coating, 4),
    "solar_module": (solar_module, 5),
    "regression": (regression, 4),
}
