"""Joint training of a torch network and a GPyTorch GP with Adam."""

import copy
import math
from typing import Any

import gpytorch
import torch
from linear_operator.utils.errors import NanError, NotPSDError

from surrobench.arrays import Floats
from surrobench.errors import UserError
from surrobench.surrogates.gp.kernels import NOISE
from surrobench.surrogates.gp_ann.parameters import Schedule, Split
from surrobench.surrogates.gpytorch_engine.exact_gp import ExactGP, exact_arithmetic, make_kernel


def fit_gp_ann(
    kernel: Any,
    network: Any,
    ends_in_sigmoid: bool,
    parameters: Floats,
    data: Split,
    schedule: Schedule,
    seed: int,
) -> tuple[ExactGP, int, int]:
    """The model at its best step, the steps taken, and the best step (0 if none was usable)."""
    with exact_arithmetic(seed):
        model = build_model(kernel, network, ends_in_sigmoid, parameters, data)
        return model, *_train(model, data, schedule)


def build_model(
    kernel: Any, network: Any, ends_in_sigmoid: bool, parameters: Floats, data: Split
) -> ExactGP:
    if network is None:
        network = _paper_network(parameters, data.x.shape[1], ends_in_sigmoid)
    else:
        network = _own_network(network, data.x.shape[1])
    with torch.no_grad():
        shape = tuple(network.eval()(torch.tensor(data.x)).shape)
    if len(shape) != 2 or shape[0] != len(data.x):
        raise UserError(f"the network's output has shape {shape}; it must give one row per point")
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    likelihood.initialize(raw_noise=torch.tensor([parameters[-1, NOISE]]))
    return ExactGP(data.x, data.y, make_kernel(kernel, shape[1]), likelihood, network)


def _paper_network(parameters: Floats, dimension: int, ends_in_sigmoid: bool) -> torch.nn.Module:
    hidden = len(parameters) // 2
    layers = []
    for rows, inputs in ((parameters[:hidden], dimension), (parameters[hidden:-1], hidden)):
        layer = torch.nn.Linear(inputs, hidden)
        layer.weight.data = torch.tensor(rows[:, :inputs])
        layer.bias.data = torch.tensor(rows[:, inputs])
        layers += [layer, torch.nn.Sigmoid()]
    return torch.nn.Sequential(*(layers if ends_in_sigmoid else layers[:-1]))


def _own_network(network: Any, dimension: int) -> torch.nn.Module:
    made = copy.deepcopy(network) if isinstance(network, torch.nn.Module) else network(dimension)
    if not isinstance(made, torch.nn.Module):
        raise UserError(f"the network factory gave a {type(made).__name__}; give a torch module")
    return made.double()


def _validation_error(model: ExactGP, data: Split) -> float:
    model.eval()
    with torch.no_grad(), gpytorch.settings.skip_posterior_variances():
        errors = model(torch.from_numpy(data.validation_x)).mean.numpy() - data.validation_y
    return float(errors @ errors)


def _train(model: ExactGP, data: Split, schedule: Schedule) -> tuple[int, int]:
    optimizer = torch.optim.Adam(model.parameters(), lr=schedule.learning_rate)
    validates = len(data.validation_y) > 0
    step, best_step, best_error, best_state = 0, 0, math.inf, model.state_dict()
    while step < schedule.max_steps and step - best_step < schedule.patience:
        optimizer.zero_grad()
        try:
            model.loss().backward()
            optimizer.step()
            step += 1
            error = _validation_error(model, data) if validates else 0.0
        except (NanError, NotPSDError):
            break
        if error < best_error or not validates:
            best_step, best_error = step, error
            best_state = {name: value.clone() for name, value in model.state_dict().items()}
    model.load_state_dict(best_state)
    return step, best_step
