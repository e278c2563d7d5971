import numpy as np
import pytest
import torch

from surrobench.surrogates.gp_ann import NetworkAlone
from surrobench.surrogates.gp_ann.parameters import split_off


def torch_network(parameters, dimension, hidden):
    layers = []
    for rows, inputs in zip(
        np.split(parameters, [hidden, 2 * hidden]), (dimension, hidden, hidden), strict=True
    ):
        layer = torch.nn.Linear(inputs, len(rows))
        layer.weight.data, layer.bias.data = (
            torch.tensor(rows[:, :inputs]),
            torch.tensor(rows[:, inputs]),
        )
        layers += [layer, torch.nn.Sigmoid()]
    return torch.nn.Sequential(*layers[:-1], torch.nn.Flatten(0))


@pytest.mark.parametrize(("dimension", "hidden", "size"), [(2, 2, 11), (5, 3, 45), (20, 9, 80)])
def test_it_trains_as_a_torch_loop_does(dimension, hidden, size):
    rng = np.random.default_rng(size)
    x = rng.normal(size=(size, dimension))
    y = np.sin(x[:, 0]) + x[:, 1]
    ours = NetworkAlone(hidden, 0.05, max_steps=120, patience=15, random_state=3).fit(x, y)

    data = [torch.tensor(part) for part in split_off(x, y, 0.1, np.random.default_rng(3))]
    network, loss = torch_network(ours.initial_, dimension, hidden), torch.nn.MSELoss()
    adam = torch.optim.Adam(network.parameters(), lr=0.05)
    best = (np.inf, 0, None)
    for step in range(120):
        adam.zero_grad()
        loss(network(data[0]), data[1]).backward()
        adam.step()
        if (error := loss(network(data[2]), data[3]).item()) < best[0]:
            best = (error, step, network(torch.tensor(x)).detach().numpy())
        if step - best[1] >= 15:
            break
    np.testing.assert_allclose(ours.predict(x), best[2], atol=1e-8)
