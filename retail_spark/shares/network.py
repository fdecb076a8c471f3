"""The concurrent neural network, a model of competition between series (arXiv 2009.14610).

One small network gives each listed item a weight w from its own covariates, and its share is
scale * w / (1 + the market's sum of w).
"""

import copy
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from retail_spark.arrays import Array, fill_nan
from retail_spark.shares.covariates import SHARE_COVARIATES
from retail_spark.shares.markets import Markets

# Weights are softplus times this. A market's then sum to far more than 1 while softplus is still
# nearly exponential, so that a promotion multiplies a weight as it does sales.
GAIN = 200.0
SHARE_FLOOR = 0.02
MEMBERS = 4
MOST_EPOCHS = 40
PATIENCE = 6
BATCH_PLACES = 768
RATE = 0.01
DECAY = 1e-5
UPDATE_RATES = (0.4, 0.2, 0.1, 0.03)
# Shares that add up to less than this part of what they should have collapsed toward zero.
COLLAPSED = 0.25


class Layer(nn.Module):
    """A linear layer for each member, all applied in one step."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        reach = inputs**-0.5
        self.weight = nn.Parameter(torch.empty(MEMBERS, inputs, outputs).uniform_(-reach, reach))
        self.bias = nn.Parameter(torch.empty(MEMBERS, 1, outputs).uniform_(-reach, reach))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.baddbmm(self.bias, x, self.weight)


class Network(nn.Module):
    """MEMBERS copies of the paper's network, which start apart and learn alone."""

    centre: torch.Tensor
    spread: torch.Tensor

    def __init__(self, layers: Sequence[int], sample: torch.Tensor, items: float) -> None:
        """`sample` holds the listed items' covariates, and `items` is a market's usual size."""
        super().__init__()
        self.floor = SHARE_FLOOR / items
        sizes = [sample.shape[-1], *layers]
        hidden = [part for pair in itertools.pairwise(sizes) for part in (Layer(*pair), nn.ReLU())]
        last = Layer(sizes[-1], 1)
        nn.init.constant_(last.bias, -float(np.log(items)))
        self.layers = nn.Sequential(*hidden, last, nn.Softplus())
        logged = self._logged(sample)
        self.register_buffer("centre", logged.mean(0))
        # A covariate that never varied in training has no learnt effect, and is switched off.
        spread = logged.std(0, unbiased=False)
        self.register_buffer("spread", torch.where(spread > 1e-6, spread, torch.inf))

    def _logged(self, x: torch.Tensor) -> torch.Tensor:
        shares = x[..., :SHARE_COVARIATES]
        others = x[..., SHARE_COVARIATES:]
        return torch.cat([torch.log(shares + self.floor), others], dim=-1)

    def scaled(self, x: torch.Tensor) -> torch.Tensor:
        return torch.clamp((self._logged(x) - self.centre) / self.spread, -8, 8)

    def forward(self, scaled: torch.Tensor) -> torch.Tensor:
        """Each member's outputs, on a new first axis."""
        output: torch.Tensor = self.layers(scaled.flatten(0, -2).expand(MEMBERS, -1, -1))
        return output.reshape(MEMBERS, *scaled.shape[:-1])


@dataclass(frozen=True)
class ShareModel:
    network: Network
    # False for the plain feed-forward network, whose output is the share itself.
    concurrent: bool
    scale: float
    loss: str

    def weights(self, x: torch.Tensor) -> torch.Tensor:
        """The mean of the members' outputs; geometric where only their ratios matter."""
        outputs: torch.Tensor = self.network(self.network.scaled(x))
        if not self.concurrent:
            return outputs.mean(0)
        return GAIN * torch.log(outputs + 1e-30).mean(0).exp()

    def shares(self, weights: torch.Tensor, listed: torch.Tensor) -> torch.Tensor:
        weights = weights * listed
        if not self.concurrent:
            return weights
        return self.scale * weights / (1 + weights.sum(-1, keepdim=True))

    def predict(self, markets: Markets) -> Array:
        torch.set_num_threads(1)
        x, listed, _ = _tensors(markets)
        with torch.no_grad():
            return np.asarray(self.shares(self.weights(x), listed).double().numpy())


def has_collapsed(shares: Array, scale: float) -> bool:
    return not shares.sum(-1).mean() >= COLLAPSED * scale


def _tensors(markets: Markets) -> list[torch.Tensor]:
    parts = markets.covariates, markets.listed, fill_nan(markets.share)
    return [torch.from_numpy(np.ascontiguousarray(part, dtype=np.float32)) for part in parts]


def _loss(
    model: ShareModel, weights: torch.Tensor, listed: torch.Tensor, y: torch.Tensor
) -> torch.Tensor:
    shares = model.shares(weights, listed)
    each = (shares - y).abs() if model.loss == "l1" else shares - y * torch.log(shares + 1e-9)
    return (each * listed).sum() / len(y)


def untrained(
    training: Markets, layers: Sequence[int], loss: str, concurrent: bool, scale: float, seed: int
) -> ShareModel:
    torch.manual_seed(seed)
    sample = torch.from_numpy(training.covariates[training.listed])
    items = float(training.listed.sum(1).mean())
    return ShareModel(Network(layers, sample, items), concurrent, scale, loss)


def train(start: ShareModel, training: Markets, validation: Markets, seed: int) -> ShareModel:
    """A copy of `start`, at the epoch that did best on `validation`."""
    x, listed, y = _tensors(validation)
    best = start
    least = np.inf
    waited = 0
    for model in _epochs(start, training, RATE * 0.9 ** np.arange(MOST_EPOCHS), seed):
        with torch.no_grad():
            score = float(_loss(model, model.weights(x), listed, y))
            waited = waited + 1
        if score < least:
            best = copy.deepcopy(model)
            least = score
            waited = 0
        if waited >= PATIENCE:
            break
    return best


def update(start: ShareModel, markets: Markets, seed: int) -> ShareModel:
    """A copy of `start` after a few gentle epochs, which need no periods held back."""
    *_, model = _epochs(start, markets, RATE * np.array(UPDATE_RATES), seed)
    return model


def _epochs(start: ShareModel, markets: Markets, rates: Array, seed: int) -> Iterator[ShareModel]:
    """Batches are whole markets."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    model = copy.deepcopy(start)
    (x, listed, y) = _tensors(markets)
    scaled = model.network.scaled(x)
    gain = GAIN if model.concurrent else 1
    optimiser = torch.optim.Adam(model.network.parameters(), weight_decay=DECAY, fused=True)
    size = int(np.clip(BATCH_PLACES // listed.shape[1], 1, max(len(markets) // 20, 1)))
    for rate in rates:
        optimiser.param_groups[0]["lr"] = float(rate)
        for batch in torch.randperm(len(markets)).split(size):
            optimiser.zero_grad()
            weights = gain * model.network(scaled[batch])
            torch.autograd.backward(_loss(model, weights, listed[batch], y[batch]))
            optimiser.step()
        yield model


def partial_dependence(
    model: ShareModel, training: Markets, test: Markets, bins: int = 100
) -> list[tuple[str, float, float]]:
    """Section 5.4: the mean test weight with one covariate set to the mean of each training bin."""
    seen = training.covariates[training.listed]
    rows = test.covariates[test.listed]
    rows = rows[:: len(rows) // 2000 + 1]
    points = []
    for column, name in enumerate(training.names):
        ordered = np.sort(seen[:, column])
        values = np.unique(ordered)
        if len(values) > bins:
            values = np.unique([part.mean() for part in np.array_split(ordered, bins)])
        grid = np.repeat(rows[None], len(values), axis=0)
        grid[..., column] = values[:, None]
        with torch.no_grad():
            means = model.weights(torch.from_numpy(grid)).mean(1).numpy()
        points += [
            (name, float(value), float(mean)) for value, mean in zip(values, means, strict=True)
        ]
    return points


def steepest_slope(model: ShareModel, markets: Markets) -> float:
    """Lemma 1's tau, as measured on these markets: how fast a weight can move with past shares."""
    x = torch.from_numpy(markets.covariates[markets.listed]).requires_grad_()
    (slopes,) = torch.autograd.grad(model.weights(x).sum(), x)
    return float(slopes[:, :SHARE_COVARIATES].abs().sum(1).max())
