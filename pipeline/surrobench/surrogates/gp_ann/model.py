"""The GP-ANN surrogate: it draws the split and the first weights, and trains on either engine."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from surrobench.errors import UserError, check_choice, check_integer, check_number, check_positive
from surrobench.surrogates.gp.kernels import KERNELS, NOISE
from surrobench.surrogates.gp.model import Predictor, check_kernel_and_engine, predict_mean_and_std
from surrobench.surrogates.gp_ann.adam import Schedule, train_validation_split
from surrobench.surrogates.gp_ann.network import OUTPUT_ROW, initial_parameters
from surrobench.surrogates.gp_ann.training import (
    NOISE_FLOOR,
    NetworkPosterior,
    prepare_training,
    raw_noise,
    train,
)
from surrobench.surrogates.inputs import as_points, as_training_set

_LAST_LAYERS = ("sigmoid", "linear")
_MAX_VALIDATION_SHARE = 0.9
_TORCH_SEED_LIMIT = 2**63


class GPANN:
    """A Gaussian process on the outputs of a small neural network (Koza et al., 2021).

    The network has two layers, dimension → hidden → hidden. Adam trains it and the GP together on
    the marginal likelihood. The step with the lowest squared error on held-out points is kept, and
    the GP is conditioned on the other points only.

    Parameters
    ----------
    kernel : str, Ard, gpytorch.kernels.Kernel or callable, default "matern52"
        One of the names "lin", "quad", "rq", "se", "matern52" and "se_quad"; an `Ard`; a GPyTorch
        kernel, which each fit copies; or a callable that makes one from the keyword
        `ard_num_dims`. Anything but a name runs on GPyTorch.
    engine : {"compiled", "gpytorch"}, default "compiled"
        Numba with analytic gradients, or GPyTorch, which trains the same model more slowly.
    hidden : int, optional
        The number of units in each layer. The default is the paper's: 2, 3, 3, 5 and 5 units in
        2, 3, 5, 10 and 20 dimensions.
    last_layer : {"sigmoid", "linear"}, default "sigmoid"
        The activation of the second layer. The paper has a sigmoid, and its authors' code none.
    learning_rate : float, default 0.005
        Adam's learning rate.
    max_steps : int, default 1000
        The largest number of Adam steps.
    patience : int, default 500
        Training stops after this many steps without a lower validation error.
    validation_share : float, default 0.1
        The share of the points that is held out, from 0 to 0.9. With 0, the last step is kept.
    initial_noise : float, default 1e-4
        The noise variance at the start. The default is also its lower limit, where it stays
        because the softplus has no slope there. Start higher to have the noise learned.
    network : torch.nn.Module or callable, optional
        A network in place of the two layers, which each fit copies, or a callable that makes one
        from the dimension. It runs on GPyTorch.
    random_state : int, optional
        The seed of the split and of the first weights, which are the same on both engines.

    Attributes
    ----------
    n_features_in_ : int
        The dimension of the training points.
    steps_ : int
        The number of Adam steps taken.
    best_step_ : int
        The step whose parameters were kept.
    posterior_ : object
        The engine's own trained model.

    Raises
    ------
    UserError
        If an argument has the wrong type or is out of range.
    """

    posterior_: Predictor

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
        check_training_settings(
            hidden, learning_rate, max_steps, patience, validation_share, random_state
        )
        check_choice("last_layer", last_layer, _LAST_LAYERS)
        check_number("initial_noise", initial_noise, NOISE_FLOOR)
        check_positive("initial_noise", initial_noise)
        if network is not None and not callable(network):
            raise UserError(f"network must be a torch module or make one, not {network!r}")
        self.kernel = kernel
        self.engine = engine
        self.network = network
        self.hidden = hidden
        self.last_layer = last_layer
        self.initial_noise = initial_noise
        self.learning_rate = learning_rate
        self.max_steps = max_steps
        self.patience = patience
        self.validation_share = validation_share
        self.random_state = random_state

    @property
    def default_preprocessing(self) -> str | None:
        """The authors' code, whose last layer is linear, takes raw points."""
        return "raw" if self.last_layer == "linear" else None

    def fit(self, x: ArrayLike, y: ArrayLike) -> Self:
        """Train the network and the GP.

        Parameters
        ----------
        x : array-like of shape (n, dimension)
            At least two training points.
        y : array-like of shape (n,)
            Their values.

        Returns
        -------
        GPANN
            This model.

        Raises
        ------
        UserError
            If the data have the wrong shape or are not finite, or the kernel or the network does
            not suit them.
        numpy.linalg.LinAlgError
            If no step gives a finite likelihood and validation error.
        """
        x, y = as_training_set(x, y)
        dimension = x.shape[1]
        self.n_features_in_ = dimension

        generator = np.random.default_rng(self.random_state)
        data = train_validation_split(x, y, self.validation_share, generator)
        n_hidden = default_hidden_units(dimension) if self.hidden is None else self.hidden
        parameters = initial_parameters(dimension, n_hidden, generator)
        # The other raw hyperparameters of the GP start at 0, as they do in GPyTorch.
        parameters[OUTPUT_ROW, NOISE] = raw_noise(self.initial_noise)
        schedule = Schedule(float(self.learning_rate), int(self.max_steps), int(self.patience))
        ends_in_sigmoid = self.last_layer == "sigmoid"

        if self._uses_compiled_engine():
            training = prepare_training(KERNELS[self.kernel], ends_in_sigmoid, parameters, data)
            self.steps_, self.best_step_, _ = train(training, schedule)
            self._check_a_step_was_kept()
            self.posterior_ = NetworkPosterior(training, data)
        else:
            # Importing torch takes seconds.
            from surrobench.surrogates.gpytorch_engine.gp_ann import fit_gp_ann

            seed = int(generator.integers(_TORCH_SEED_LIMIT))
            self.posterior_, self.steps_, self.best_step_ = fit_gp_ann(
                self.kernel, self.network, ends_in_sigmoid, parameters, data, schedule, seed
            )
            self._check_a_step_was_kept()
        return self

    def predict(self, x: ArrayLike, return_std: bool = False) -> Any:
        """Predict the values of points.

        Parameters
        ----------
        x : array-like of shape (m, dimension)
            The points.
        return_std : bool, default False
            Whether to return the standard deviation too.

        Returns
        -------
        mean : ndarray of shape (m,)
            The posterior mean.
        std : ndarray of shape (m,)
            The posterior standard deviation, without the noise. Only with `return_std`.

        Raises
        ------
        UserError
            If the points have the wrong shape or are not finite.
        """
        mean, std = predict_mean_and_std(self.posterior_, as_points(x, self.n_features_in_))
        return (mean, std) if return_std else mean

    def _uses_compiled_engine(self) -> bool:
        return self.engine == "compiled" and isinstance(self.kernel, str) and self.network is None

    def _check_a_step_was_kept(self) -> None:
        if self.best_step_ == 0:
            raise np.linalg.LinAlgError("no training step gave a finite likelihood and error")


def default_hidden_units(dimension: int) -> int:
    """Return the width of the layers.

    In 2, 3, 5, 10 and 20 dimensions this is equation 13 of Koza et al. (2021). It never shrinks
    between those, and continues as ⌈√dimension⌉.
    """
    if dimension <= 5:
        return min(dimension, 3)
    if dimension < 10:
        return 4
    return max(5, math.ceil(math.sqrt(dimension)))


def check_training_settings(
    hidden: int | None,
    learning_rate: float,
    max_steps: int,
    patience: int,
    validation_share: float,
    random_state: int | None,
) -> None:
    """Check the arguments that GP-ANN shares with the network alone."""
    if hidden is not None:
        check_integer("hidden", hidden, 1)
    check_positive("learning_rate", learning_rate)
    check_integer("max_steps", max_steps, 1)
    check_integer("patience", patience, 1)
    check_number("validation_share", validation_share, 0, _MAX_VALIDATION_SHARE)
    if random_state is not None:
        check_integer("random_state", random_state, 0)
