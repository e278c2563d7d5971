"""The GP-ANN surrogate, on either engine."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.errors import UserError, check_choice, check_integer, check_number, check_positive
from surrobench.surrogates.gp.kernels import KERNELS
from surrobench.surrogates.gp.model import Predictor, check_kernel_and_engine, mean_and_std
from surrobench.surrogates.gp_ann.parameters import (
    NOISE_FLOOR,
    Schedule,
    initial_parameters,
    split_off,
)
from surrobench.surrogates.gp_ann.training import NetworkPosterior, prepare, train
from surrobench.surrogates.inputs import as_points, as_training_set

LAST_LAYERS = ("sigmoid", "linear")


def default_hidden(dimension: int) -> int:
    """Equation 13 of the paper at d = 2, 3, 5, 10 and 20; ⌈√d⌉ from there on."""
    if dimension <= 5:
        return min(dimension, 3)
    return 4 if dimension < 10 else max(5, math.ceil(math.sqrt(dimension)))


def check_training(
    hidden: int | None,
    learning_rate: float,
    max_steps: int,
    patience: int,
    validation_share: float,
    random_state: int | None,
) -> None:
    if hidden is not None:
        check_integer("hidden", hidden, 1)
    check_positive("learning_rate", learning_rate)
    check_integer("max_steps", max_steps, 1)
    check_integer("patience", patience, 1)
    check_number("validation_share", validation_share, 0, 0.9)
    if random_state is not None:
        check_integer("random_state", random_state, 0)


class GPANN:
    """A GP on the outputs of a network d → hidden → hidden, the two trained together by Adam.

    `network` replaces that network by a torch module, or by a callable that makes one from the
    dimension. It forces the GPyTorch engine, as does a kernel that is not a name in `KERNELS`.
    """

    def __init__(
        self,
        kernel: Any = "matern52",
        engine: str = "compiled",
        hidden: int | None = None,
        last_layer: str = "sigmoid",
        learning_rate: float = 0.005,
        max_steps: int = 1000,
        patience: int = 500,
        validation_share: float = 0.1,
        initial_noise: float = NOISE_FLOOR,
        network: Any = None,
        random_state: int | None = None,
    ) -> None:
        check_kernel_and_engine(kernel, engine)
        check_training(hidden, learning_rate, max_steps, patience, validation_share, random_state)
        check_choice("last_layer", last_layer, LAST_LAYERS)
        check_number("initial_noise", initial_noise, NOISE_FLOOR)
        check_positive("initial_noise", initial_noise)
        if network is not None and not callable(network):
            raise UserError(f"network must be a torch module or make one, not {network!r}")
        self.kernel, self.engine, self.network = kernel, engine, network
        self.hidden, self.last_layer, self.initial_noise = hidden, last_layer, initial_noise
        self.learning_rate, self.max_steps, self.patience = learning_rate, max_steps, patience
        self.validation_share, self.random_state = validation_share, random_state

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        """Sets `steps_`, the number of Adam steps taken, and `best_step_`, the one kept."""
        x, y = as_training_set(x, y)
        self.n_features_in_ = dimension = x.shape[1]
        generator = np.random.default_rng(self.random_state)
        data = split_off(x, y, self.validation_share, generator)
        hidden = self.hidden or default_hidden(dimension)
        parameters = initial_parameters(dimension, hidden, self.initial_noise, generator)
        schedule = Schedule(float(self.learning_rate), int(self.max_steps), int(self.patience))
        sigmoid = self.last_layer == "sigmoid"

        self.posterior_: Predictor
        if self.engine == "compiled" and isinstance(self.kernel, str) and self.network is None:
            training = prepare(KERNELS[self.kernel], sigmoid, parameters, data)
            self.steps_, self.best_step_, _ = train(training, schedule)
            self._require_a_step()
            self.posterior_ = NetworkPosterior(training, data)
        else:
            from surrobench.surrogates.gpytorch_engine.gp_ann import fit_gp_ann

            seed = int(generator.integers(2**63))
            self.posterior_, self.steps_, self.best_step_ = fit_gp_ann(
                self.kernel, self.network, sigmoid, parameters, data, schedule, seed
            )
            self._require_a_step()
        return self

    def predict(self, x: ArrayLike, return_std: bool = False) -> Any:
        """The posterior mean, and on request the standard deviation without the noise."""
        mean, std = mean_and_std(self.posterior_, as_points(x, self.n_features_in_))
        return (mean, std) if return_std else mean

    def _require_a_step(self) -> None:
        if not self.best_step_:
            raise np.linalg.LinAlgError("no training step gave a finite likelihood and error")
