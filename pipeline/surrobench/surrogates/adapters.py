"""Models of other libraries that lack scikit-learn's interface: SMT's kriging and BoTorch's GP.

Both libraries are optional. Each is imported when a model that needs it is made.
"""

from importlib import import_module
from types import ModuleType
from typing import Any, Self

import numpy as np

from surrobench.arrays import Floats
from surrobench.errors import UserError, check_integer

_KPLS_OPTIONS = {"n_comp", "eval_n_comp", "eval_comp_treshold", "cat_kernel_comps"}


def _import_optional(module: str) -> ModuleType:
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if str(error.name).partition(".")[0] != package:
            raise
        raise UserError(f"this model needs {package}; run `pip install {package}`") from None


class SmtKriging:
    """Kriging from the Surrogate Modeling Toolbox, as `model=smt_kriging`.

    SMT's `KRG` has a length scale for each coordinate, and a fit takes many seconds from 10D on.
    There, this uses `KPLS`, which SMT offers for that case.

    Parameters
    ----------
    kpls_from : int or None, default=6
        The lowest dimension in which `KPLS` is used. None always uses `KRG`.
    **options
        The options of SMT's class, such as `n_start`. Those that only `KPLS` has, such as
        `n_comp`, apply where it is used.
    """

    def __init__(self, kpls_from: int | None = 6, **options: Any) -> None:
        if kpls_from is not None:
            check_integer("model.kpls_from", kpls_from, 1)
        self.kpls_from = kpls_from
        self.options = {"print_global": False, **options}
        # This refuses a missing package or an unknown option before any work starts.
        models = _import_optional("smt.surrogate_models")
        # KPLS has all options of KRG, and a few more.
        self._of_kpls = set() if kpls_from is None else _KPLS_OPTIONS & set(options)
        (models.KPLS if self._of_kpls else models.KRG)(**self.options)

    def fit(self, x: Floats, y: Floats) -> Self:
        from smt.surrogate_models import KPLS, KRG

        uses_kpls = self.kpls_from is not None and x.shape[1] >= self.kpls_from
        options = dict(self.options)
        if not uses_kpls:
            options = {name: options[name] for name in options if name not in self._of_kpls}
        elif "n_comp" in options:
            options["n_comp"] = min(options["n_comp"], x.shape[1])
        self._model = (KPLS if uses_kpls else KRG)(**options)
        self._model.set_training_values(x, y)
        self._model.train()
        return self

    def predict(self, x: Floats, return_std: bool = False) -> Any:
        values = self._model.predict_values(x).ravel()
        if not return_std:
            return values
        return values, np.sqrt(self._model.predict_variances(x).ravel())


class BotorchGP:
    """BoTorch's `SingleTaskGP` with its defaults, as `model=botorch_gp`.

    Its priors expect points in the unit cube, so it gets the transform that BoTorch recommends.
    """

    def __init__(self) -> None:
        _import_optional("botorch")

    def fit(self, x: Floats, y: Floats) -> Self:
        import torch
        from botorch.fit import fit_gpytorch_mll
        from botorch.models import SingleTaskGP
        from botorch.models.transforms import Normalize
        from gpytorch.mlls import ExactMarginalLogLikelihood

        self._model = SingleTaskGP(
            torch.tensor(x), torch.tensor(y)[:, None], input_transform=Normalize(x.shape[1])
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(self._model.likelihood, self._model))
        return self

    def predict(self, x: Floats, return_std: bool = False) -> Any:
        import torch

        with torch.no_grad():
            posterior = self._model.posterior(torch.tensor(x))
            values = posterior.mean.numpy().ravel()
            if not return_std:
                return values
            return values, posterior.variance.sqrt().numpy().ravel()
