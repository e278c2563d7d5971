"""Maximum likelihood for a GP with any GPyTorch kernel, by L-BFGS-B.

As on the compiled engine, mean and signal variance have a closed form and positive parameters are
searched by their logarithms. Only the kernel goes through autograd, which keeps a step cheap.
"""

import math
from typing import Any, NamedTuple

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import Positive
from scipy.linalg import lapack
from scipy.optimize import minimize

from surrobench.arrays import Floats
from surrobench.surrogates.gp.fitting import FLAT_SLOPE, MAX_ITERATIONS
from surrobench.surrogates.gp.kernels import LENGTH, NOISE, WEIGHT
from surrobench.surrogates.gp.search_space import SearchSpace
from surrobench.surrogates.gpytorch_engine.exact_gp import (
    POSITIONS,
    ExactGP,
    exact_arithmetic,
    make_kernel,
)


class Profile(NamedTuple):
    loss: float
    mean: float
    signal: float
    noise: float
    gradient: Floats


def fit_gp(kernel: Any, x: Floats, y: Floats, space: SearchSpace) -> ExactGP:
    with exact_arithmetic():
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_logarithmic())
        model = ExactGP(x, y, make_kernel(kernel, x.shape[1]), likelihood)
        search = _Search(model, space, keep_values=not isinstance(kernel, str))
        best = search.run()
        model.mean_module.constant = torch.tensor(best.mean)
        model.covar_module.outputscale = torch.tensor(best.signal)
        likelihood.noise = torch.tensor(best.noise * best.signal)
    return model


def _logarithmic() -> Positive:
    return Positive(transform=torch.exp, inv_transform=torch.log)


class _Search:
    """A point of the search is the kernel's raw parameters, flattened, and then the log noise."""

    def __init__(self, model: ExactGP, space: SearchSpace, keep_values: bool) -> None:
        self.kernel, (self.x,) = model.covar_module.base_kernel, model.train_inputs
        self.y = model.train_targets.numpy()
        self.parameters: list[torch.nn.Parameter] = []
        # One column per variable: its two bounds, then its value at each start.
        table, columns = np.vstack(space), []
        for module in list(self.kernel.modules()):
            for name, parameter in module.named_parameters(recurse=False):
                if parameter.requires_grad:
                    self.parameters.append(parameter)
                    columns += _columns(module, name, table, keep_values)
        table = np.column_stack([*columns, table[:, NOISE]])
        self.bounds, self.starts = table[:2].T, np.clip(table[2:], table[0], table[1])

    def run(self) -> Profile:
        losses = [self.profile(start).loss for start in self.starts]
        if not math.isfinite(min(losses)):
            raise np.linalg.LinAlgError("the likelihood is not finite at any starting point")
        # L-BFGS-B gives up at an infinite loss, but backs away from a high one.
        ceiling = min(losses) + len(self.y)

        def objective(point: Floats) -> tuple[float, Floats]:
            profile = self.profile(point)
            loss = profile.loss if math.isfinite(profile.loss) else ceiling
            return loss / len(self.y), profile.gradient / len(self.y)

        options = {"maxiter": MAX_ITERATIONS, "gtol": FLAT_SLOPE / len(self.y), "maxcor": 20}
        start = self.starts[np.argmin(losses)]
        result = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=self.bounds, options=options
        )
        return self.profile(result.x)

    def profile(self, point: Floats) -> Profile:
        """Move the kernel to `point`, and find −ln p(y) at the best mean and signal."""
        torch.nn.utils.vector_to_parameters(torch.tensor(point[:-1]), self.parameters)
        covariance = self.kernel(self.x).to_dense()
        matrix, n, ratio = covariance.detach().numpy().copy(), len(self.y), math.exp(point[-1])
        noise = ratio * matrix.trace() / n
        matrix.flat[:: n + 1] += noise
        factor, failure = lapack.dpotrf(matrix, lower=True)
        if failure or not np.isfinite(factor[-1, -1]):
            return Profile(math.inf, 0.0, 1.0, noise, np.zeros_like(point))

        root = lapack.dtrtri(factor, lower=True)[0]
        whitened, ones = root @ self.y, root.sum(axis=1)
        mean = (whitened @ ones) / (ones @ ones)
        whitened -= mean * ones
        signal, weights = whitened @ whitened / n, whitened @ root
        loss = n / 2 * (1 + math.log(2 * math.pi * signal)) + np.log(factor.diagonal()).sum()

        sensitivity = (root.T @ root - np.outer(weights, weights / signal)) / 2
        by_noise = sensitivity.trace()
        sensitivity.flat[:: n + 1] += by_noise * ratio / n
        penalty = self._prior_penalty()
        by_kernel = self._slopes((covariance * torch.from_numpy(sensitivity)).sum() + penalty)
        gradient = np.concatenate([*by_kernel, [by_noise * noise]])
        return Profile(loss + penalty.item(), mean, signal, noise, gradient)

    def _prior_penalty(self) -> torch.Tensor:
        priors = self.kernel.named_priors()
        terms = (prior.log_prob(value(module)).sum() for _, module, prior, value, _ in priors)
        return -sum(terms, torch.zeros(()))

    def _slopes(self, value: torch.Tensor) -> list[Floats]:
        if not self.parameters:
            return []
        slopes = torch.autograd.grad(value, self.parameters, materialize_grads=True)
        return [slope.numpy().ravel() for slope in slopes]


def _columns(module: Any, name: str, table: Floats, keep_values: bool) -> list[Floats]:
    """Bounds and starts for one parameter. A plainly positive one gets a logarithmic scale.

    With `keep_values` the first start is the kernel as it was given, and the others change only
    its lengths.
    """
    raw, constraint = getattr(module, name).detach(), getattr(module, f"{name}_constraint", None)
    if constraint is None or type(constraint) is not Positive:
        starts = len(table) - 2
        return [np.array([-np.inf, np.inf, *[value] * starts]) for value in raw.ravel().tolist()]
    module.register_constraint(name, _logarithmic())
    position = POSITIONS.get(name, WEIGHT)
    columns = np.tile(table[:, position], (raw.numel(), 1))
    if keep_values:
        kept = slice(2, 3 if position == LENGTH else None)
        columns[:, kept] = constraint.transform(raw).log().reshape(-1, 1).numpy()
    return list(columns)
