"""The same models, written directly with GPyTorch, scikit-learn and LAPACK.

Each function fits a task and returns its predictions for the population. The GPs also compute the
standard deviation, as an optimizer would need.
"""

import contextlib
import math
import warnings

import gpytorch
import numpy as np
import torch
from gpytorch import kernels
from gpytorch.constraints import GreaterThan
from linear_operator.utils.errors import NanError, NotPSDError
from linear_operator.utils.warnings import NumericalWarning
from scipy.linalg import lapack
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from corpus import Task
from surrobench.arrays import Floats
from surrobench.surrogates.gp.fitting import FLAT_SLOPE, MAX_ITERATIONS
from surrobench.surrogates.gp_ann import GPANN
from surrobench.surrogates.gp_ann.model import default_hidden
from surrobench.surrogates.gp_ann.parameters import Split, initial_parameters, split_off

# The functions are noiseless: GPyTorch's default floor of 1e-4 would blur the ranking.
NOISE_FLOOR = 1e-8
START_NOISE = 1e-4
BASE_KERNELS = {
    "se": kernels.RBFKernel,
    "matern52": kernels.MaternKernel,
    "rq": kernels.RQKernel,
    "lin": lambda: kernels.PolynomialKernel(1),
    "quad": lambda: kernels.PolynomialKernel(2),
}


def configure_libraries() -> None:
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(1)
    for category in (NumericalWarning, ConvergenceWarning):
        warnings.simplefilter("ignore", category)


class TorchGP(gpytorch.models.ExactGP):
    def __init__(
        self,
        x: Floats,
        y: Floats,
        kernel: kernels.Kernel,
        likelihood: gpytorch.likelihoods.GaussianLikelihood,
        network: torch.nn.Module,
    ) -> None:
        super().__init__(torch.from_numpy(x), torch.from_numpy(y), likelihood)
        self.network, self.kernel = network, kernel
        self.constant = gpytorch.means.ConstantMean()

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        x = self.network(x)
        return gpytorch.distributions.MultivariateNormal(self.constant(x), self.kernel(x))


def gpytorch_gp(task: Task) -> Floats:
    """Matérn 5/2 by L-BFGS on logarithms, which stops at the same slope as our search."""
    matern = kernels.MaternKernel(nu=2.5, lengthscale_constraint=_logarithmic(0.0))
    kernel = kernels.ScaleKernel(matern, outputscale_constraint=_logarithmic(0.0))
    likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_logarithmic(NOISE_FLOOR))
    matern.lengthscale, likelihood.noise = start_length(task.x), START_NOISE
    model = TorchGP(task.x, task.y, kernel, likelihood, torch.nn.Identity())
    _minimize(model)
    return _predict(model, task.population)


def _logarithmic(lowest: float) -> GreaterThan:
    return GreaterThan(lowest, transform=torch.exp, inv_transform=torch.log)


def start_length(x: Floats) -> float:
    """Twice the spread of the points."""
    return 2 * math.sqrt(x.var(axis=0).sum())


def _minimize(model: TorchGP) -> None:
    marginal = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimizer = torch.optim.LBFGS(
        model.parameters(),
        max_iter=MAX_ITERATIONS,
        tolerance_grad=FLAT_SLOPE / len(model.train_targets),
        tolerance_change=1e-7,
        line_search_fn="strong_wolfe",
    )
    best_loss, best_state = math.inf, _snapshot(model)

    def closure() -> torch.Tensor:
        nonlocal best_loss, best_state
        optimizer.zero_grad()
        loss = -marginal(model(*model.train_inputs), model.train_targets)
        loss.backward()
        if loss.item() < best_loss:
            best_loss, best_state = loss.item(), _snapshot(model)
        return loss

    # A line search may step to where the matrix cannot be factorized.
    with contextlib.suppress(NanError, NotPSDError):
        optimizer.step(closure)
    _restore(model, best_state)


def _snapshot(model: TorchGP) -> list[torch.Tensor]:
    return [parameter.detach().clone() for parameter in model.parameters()]


def _restore(model: TorchGP, state: list[torch.Tensor]) -> None:
    model.train()  # drops the cached posterior
    for parameter, value in zip(model.parameters(), state, strict=True):
        parameter.data = value


def _predict(model: TorchGP, x: Floats) -> Floats:
    model.eval()
    with torch.no_grad():
        posterior = model(torch.from_numpy(x))
        mean, _ = posterior.mean, posterior.stddev
    return mean.numpy()


def gpytorch_gp_ann(task: Task, settings: GPANN) -> tuple[Floats, int]:
    """Also returns the steps taken. Split and weights are drawn as `settings` would draw them."""
    generator, dimension = np.random.default_rng(settings.random_state), task.x.shape[1]
    data = split_off(task.x, task.y, settings.validation_share, generator)
    hidden = default_hidden(dimension)
    weights = initial_parameters(dimension, hidden, settings.initial_noise, generator)
    network = torch.nn.Sequential(
        _layer(weights[:hidden], dimension),
        torch.nn.Sigmoid(),
        _layer(weights[hidden:-1], hidden),
        torch.nn.Sigmoid(),
    )
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    likelihood.noise = settings.initial_noise
    kernel = kernels.ScaleKernel(BASE_KERNELS[settings.kernel]())
    model = TorchGP(data.x, data.y, kernel, likelihood, network)
    steps = _train(model, data, settings)
    return _predict(model, task.population), steps


def _layer(rows: Floats, inputs: int) -> torch.nn.Linear:
    layer = torch.nn.Linear(inputs, len(rows))
    layer.weight.data = torch.tensor(rows[:, :inputs])
    layer.bias.data = torch.tensor(rows[:, inputs])
    return layer


def _train(model: TorchGP, data: Split, settings: GPANN) -> int:
    marginal = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimizer = torch.optim.Adam(model.parameters(), lr=settings.learning_rate)
    held_x, held_y = torch.from_numpy(data.validation_x), torch.from_numpy(data.validation_y)
    step, best_step, best_error, best_state = 0, 0, math.inf, _snapshot(model)
    while step < settings.max_steps and step - best_step < settings.patience:
        model.train()
        optimizer.zero_grad()
        (-marginal(model(*model.train_inputs), model.train_targets)).backward()
        optimizer.step()
        step += 1
        model.eval()
        with torch.no_grad(), gpytorch.settings.skip_posterior_variances():
            error = (model(held_x).mean - held_y).square().sum().item()
        if error < best_error:
            best_step, best_error, best_state = step, error, _snapshot(model)
    _restore(model, best_state)
    return step


def sklearn_gp(task: Task) -> Floats:
    """The default bounds are too narrow for smooth functions without noise."""
    matern = Matern(start_length(task.x), (1e-3, 1e5), nu=2.5)
    noise = WhiteKernel(START_NOISE, (NOISE_FLOOR, 1e1))
    model = GaussianProcessRegressor(ConstantKernel(1.0, (1e-3, 1e8)) * matern + noise)
    return model.fit(task.x, task.y).predict(task.population, return_std=True)[0]


def sklearn_forest(task: Task) -> Floats:
    features = math.ceil(task.x.shape[1] / 3)
    model = RandomForestRegressor(
        n_estimators=100, min_samples_leaf=2, max_features=features, random_state=task.seed
    )
    return model.fit(task.x, task.y).predict(task.population)


def lapack_inverse(matrix: Floats) -> Floats:
    """In place, on a matrix in Fortran order. Only the lower triangle holds the result."""
    factor, failure = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
