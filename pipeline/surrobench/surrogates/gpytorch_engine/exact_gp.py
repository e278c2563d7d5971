"""The GPyTorch model behind both GP and GP-ANN."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gpytorch
import torch
from gpytorch import kernels, settings
from linear_operator.utils.warnings import NumericalWarning

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.surrogates.gp.kernels import ALPHA, BIAS, LENGTH, WEIGHT

# Where the parameters of the named kernels stand in θ.
POSITIONS = {
    "raw_lengthscale": LENGTH,
    "raw_alpha": ALPHA,
    "raw_outputscale": WEIGHT,
    "raw_offset": BIAS,
}
_NAMED_KERNELS = {
    "lin": lambda: kernels.PolynomialKernel(1),
    "quad": lambda: kernels.PolynomialKernel(2),
    "rq": kernels.RQKernel,
    "se": kernels.RBFKernel,
    "matern52": lambda: kernels.MaternKernel(nu=2.5),
    "se_quad": lambda: kernels.RBFKernel() + kernels.ScaleKernel(kernels.PolynomialKernel(2)),
}


@contextmanager
def exact_arithmetic(seed: int = 0) -> Iterator[None]:
    """float64, one thread, Cholesky at any size and seeded draws; all undone on leaving."""
    dtype, threads = torch.get_default_dtype(), torch.get_num_threads()
    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(1)
    try:
        with (
            torch.random.fork_rng(devices=[]),
            settings.fast_computations(False, False, False),
            settings.max_cholesky_size(2**31),
            settings.lazily_evaluate_kernels(False),
            settings.debug(False),
            warnings.catch_warnings(action="ignore", category=NumericalWarning),
        ):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_default_dtype(dtype)
        torch.set_num_threads(threads)


def make_kernel(kernel: Any, n_inputs: int) -> kernels.Kernel:
    """A kernel that no other fit shares, from a name, an instance or a factory."""
    if isinstance(kernel, str):
        return _NAMED_KERNELS[kernel]()
    is_instance = isinstance(kernel, kernels.Kernel)
    made = copy.deepcopy(kernel) if is_instance else kernel(ard_num_dims=n_inputs)
    if not isinstance(made, kernels.Kernel):
        raise UserError(f"the kernel factory gave a {type(made).__name__}; give a GPyTorch kernel")
    if made.ard_num_dims not in (None, 1, n_inputs):
        raise UserError(
            f"the kernel has ard_num_dims={made.ard_num_dims} for {n_inputs} inputs; "
            "give its class or a partial, so that each fit sets the number"
        )
    return made.double()


class ExactGP(gpytorch.models.ExactGP):
    """A constant mean and a scaled kernel, on the outputs of a network if there is one."""

    def __init__(
        self,
        x: Floats,
        y: Floats,
        kernel: kernels.Kernel,
        likelihood: gpytorch.likelihoods.GaussianLikelihood,
        network: torch.nn.Module | None = None,
    ) -> None:
        super().__init__(torch.tensor(x), torch.tensor(y), likelihood)
        self.network = torch.nn.Identity() if network is None else network
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = kernels.ScaleKernel(kernel)

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        features = self.network(x)
        return gpytorch.distributions.MultivariateNormal(
            self.mean_module(features), self.covar_module(features)
        )

    def loss(self) -> torch.Tensor:
        """−ln p(y) / n."""
        self.train()
        marginal = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        return -marginal(self(*self.train_inputs), self.train_targets)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the latent function."""
        self.eval()
        with exact_arithmetic(), torch.no_grad():
            posterior = self(torch.tensor(x))
            # `variance` would round small values up to 1e-10.
            variance = posterior.lazy_covariance_matrix.diagonal()
            return posterior.mean.numpy(), variance.numpy()
