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
from retail_spark.shares import constants
from retail_spark.shares.constants import ENSEMBLE_SIZE, WEIGHT_GAIN
from retail_spark.shares.covariates import SHARE_COVARIATES
from retail_spark.shares.markets import Markets


class Layer(nn.Module):
    """A linear layer for each member of the ensemble, all applied in one step."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = inputs**-0.5
        weight = torch.empty(ENSEMBLE_SIZE, inputs, outputs).uniform_(-bound, bound)
        bias = torch.empty(ENSEMBLE_SIZE, 1, outputs).uniform_(-bound, bound)
        self.weight = nn.Parameter(weight)
        self.bias = nn.Parameter(bias)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """From shape (member, row, input) to (member, row, output)."""
        return torch.baddbmm(self.bias, x, self.weight)


class Network(nn.Module):
    """An ensemble of copies of the paper's network, which start apart and learn independently."""

    # Shape (covariate,): the mean and the standard deviation in training.
    centre: torch.Tensor
    spread: torch.Tensor

    def __init__(self, layers: Sequence[int], sample: torch.Tensor, market_size: float) -> None:
        """`sample` has shape (row, covariate), and `market_size` is the mean number of items."""
        super().__init__()
        self.floor = constants.SHARE_OFFSET / market_size
        sizes = [sample.shape[-1], *layers]
        hidden: list[nn.Module] = []
        for inputs, outputs in itertools.pairwise(sizes):
            hidden += [Layer(inputs, outputs), nn.ReLU()]
        last = Layer(sizes[-1], outputs=1)
        # An untrained network then gives each item about an even share.
        nn.init.constant_(last.bias, -float(np.log(market_size)))
        self.layers = nn.Sequential(*hidden, last, nn.Softplus())
        logged = self._log_shares(sample)
        self.register_buffer("centre", logged.mean(0))
        # A covariate that never varied in training has no learnt effect, and is switched off.
        spread = logged.std(0, unbiased=False)
        self.register_buffer("spread", torch.where(spread > 1e-6, spread, torch.inf))

    def _log_shares(self, covariates: torch.Tensor) -> torch.Tensor:
        shares = covariates[..., :SHARE_COVARIATES]
        others = covariates[..., SHARE_COVARIATES:]
        return torch.cat([torch.log(shares + self.floor), others], dim=-1)

    def standardise(self, covariates: torch.Tensor) -> torch.Tensor:
        """The network's inputs, in the same shape (..., covariate)."""
        z_scores = (self._log_shares(covariates) - self.centre) / self.spread
        return torch.clamp(z_scores, -constants.MAX_Z_SCORE, constants.MAX_Z_SCORE)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """From standardised inputs of shape (..., covariate) to outputs of shape (member, ...)."""
        output: torch.Tensor = self.layers(inputs.flatten(0, -2).expand(ENSEMBLE_SIZE, -1, -1))
        return output.reshape(ENSEMBLE_SIZE, *inputs.shape[:-1])


@dataclass(frozen=True)
class ShareModel:
    network: Network
    # False for the plain feed-forward network, whose output is the share itself.
    concurrent: bool
    # The paper's scale factor: the most that a market's shares can sum to.
    scale: float
    # "l1" or "poisson".
    loss: str

    def weights(self, covariates: torch.Tensor) -> torch.Tensor:
        """From shape (..., covariate) to (...): the mean of the members' outputs. It is geometric
        where only their ratios matter."""
        outputs: torch.Tensor = self.network(self.network.standardise(covariates))
        if not self.concurrent:
            return outputs.mean(0)
        return WEIGHT_GAIN * torch.log(outputs + 1e-30).mean(0).exp()

    def shares(self, weights: torch.Tensor, listed: torch.Tensor) -> torch.Tensor:
        """`weights` and the result have shape (..., market, slot); `listed` is (market, slot)."""
        weights = weights * listed
        if not self.concurrent:
            return weights
        return self.scale * weights / (1 + weights.sum(-1, keepdim=True))

    def predict(self, markets: Markets) -> Array:
        """Shares of shape (market, slot), which are 0 where nothing is listed."""
        torch.set_num_threads(1)
        covariates, listed, _ = _tensors(markets)
        with torch.no_grad():
            return np.asarray(self.shares(self.weights(covariates), listed).double().numpy())


def has_collapsed(shares: Array, scale: float) -> bool:
    """Whether (market, slot) shares sum to far too little, or to NaN."""
    return not shares.sum(-1).mean() >= constants.COLLAPSE_THRESHOLD * scale


def _tensors(markets: Markets) -> list[torch.Tensor]:
    """The covariates, the listings and the actual shares."""
    parts = markets.covariates, markets.listed, fill_nan(markets.share)
    return [torch.from_numpy(np.ascontiguousarray(part, dtype=np.float32)) for part in parts]


def _loss(
    model: ShareModel, weights: torch.Tensor, listed: torch.Tensor, actual: torch.Tensor
) -> torch.Tensor:
    """The mean loss per market; summed over members, if the weights have an axis for them."""
    shares = model.shares(weights, listed)
    if model.loss == "l1":
        losses = (shares - actual).abs()
    else:
        losses = shares - actual * torch.log(shares + 1e-9)
    return (losses * listed).sum() / len(actual)


def untrained(
    training: Markets,
    layers: Sequence[int],
    *,
    loss: str,
    concurrent: bool,
    scale: float,
    seed: int,
) -> ShareModel:
    """A network with random weights, which standardises its inputs as in `training`."""
    torch.manual_seed(seed)
    sample = torch.from_numpy(training.covariates[training.listed])
    market_size = float(training.listed.sum(1).mean())
    return ShareModel(Network(layers, sample, market_size), concurrent, scale, loss)


def train(start: ShareModel, training: Markets, validation: Markets, seed: int) -> ShareModel:
    """Train a copy of `start` with early stopping, and return it at its best epoch."""
    covariates, listed, actual = _tensors(validation)
    decay = constants.LEARNING_RATE_DECAY ** np.arange(constants.MAX_EPOCHS)
    best = start
    best_loss = np.inf
    epochs_since_best = 0
    for model in _epochs(start, training, constants.LEARNING_RATE * decay, seed):
        with torch.no_grad():
            loss = float(_loss(model, model.weights(covariates), listed, actual))
        epochs_since_best += 1
        if loss < best_loss:
            best = copy.deepcopy(model)
            best_loss = loss
            epochs_since_best = 0
        if epochs_since_best >= constants.PATIENCE:
            break
    return best


def update(start: ShareModel, markets: Markets, seed: int) -> ShareModel:
    """Fine-tune a copy of `start` for a few gentle epochs, which need no periods held back."""
    learning_rates = constants.LEARNING_RATE * np.array(constants.UPDATE_RATE_FACTORS)
    return list(_epochs(start, markets, learning_rates, seed))[-1]


def _epochs(
    start: ShareModel, markets: Markets, learning_rates: Array, seed: int
) -> Iterator[ShareModel]:
    """Train one copy of `start`, and yield it after each of the (epoch,) learning rates.

    A batch holds whole markets, since an item's share depends on all its rivals' weights.
    """
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    model = copy.deepcopy(start)
    covariates, listed, actual = _tensors(markets)
    inputs = model.network.standardise(covariates)
    gain = WEIGHT_GAIN if model.concurrent else 1
    optimiser = torch.optim.Adam(
        model.network.parameters(), weight_decay=constants.WEIGHT_DECAY, fused=True
    )
    largest_batch = max(len(markets) // constants.MIN_BATCHES, 1)
    batch_size = int(np.clip(constants.BATCH_SLOTS // listed.shape[1], 1, largest_batch))
    for learning_rate in learning_rates:
        optimiser.param_groups[0]["lr"] = float(learning_rate)
        for batch in torch.randperm(len(markets)).split(batch_size):
            optimiser.zero_grad()
            weights = gain * model.network(inputs[batch])
            torch.autograd.backward(_loss(model, weights, listed[batch], actual[batch]))
            optimiser.step()
        yield model
