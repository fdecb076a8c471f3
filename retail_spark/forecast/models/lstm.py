"""Stacked LSTM layers read a window of the past; a head adds each step's plan and calendar.

Inputs are scaled by group: sales by the series' level, `observed` columns by their own, prices and
graded drivers against their usual value, and signals against their recent past.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from retail_spark.arrays import Array, ewma, fill_forward, fill_nan, safe_divide
from retail_spark.effects.lift import design
from retail_spark.forecast.models import features
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.per_series import PerSeries
from retail_spark.series.examples import Examples, future_examples, training_examples
from retail_spark.series.view import HALF_LIVES, View

WINDOW = {"day": 28, "week": 13, "month": 12, "quarter": 8}
MOST_ROWS = 40_000
LEAST_ROWS = 20
MOST_EPOCHS = 40
PATIENCE = 4
DEFAULTS = {"hidden": 32, "layers": 2, "dropout": 0.1, "rate": 0.005}
SEARCH_SPACE: dict[str, list[Any]] = {
    "hidden": [8, 16, 32, 64],
    "layers": [1, 2, 3],
    "dropout": [0.0, 0.1, 0.3],
    "rate": [0.001, 0.003, 0.01],
}


class LstmNetwork(nn.Module):
    def __init__(self, past: int, future: int, shape: dict[str, Any]) -> None:
        super().__init__()
        hidden = shape["hidden"]
        layers = shape["layers"]
        dropout = shape["dropout"]
        self.reader = nn.LSTM(
            past, hidden, layers, batch_first=True, dropout=dropout * (layers > 1)
        )
        self.head = nn.Sequential(
            nn.Linear(hidden + future, hidden), nn.ReLU(), nn.Dropout(dropout), nn.Linear(hidden, 1)
        )

    def forward(self, past: torch.Tensor, future: torch.Tensor) -> torch.Tensor:
        """The log of sales over the series' level."""
        summary = self.reader(past)[0][:, -1]
        return torch.clamp(self.head(torch.cat([summary, future], dim=1))[:, 0], -6, 4)


@dataclass(frozen=True)
class Trained:
    network: LstmNetwork
    signals: Array
    loss: float


class Lstm(Model):
    scope = "pool"

    def fit(self, view: View) -> Trained | None:
        torch.set_num_threads(1)
        rng = np.random.default_rng(self.settings.seed)
        rows = training_examples(view, MOST_ROWS, rng)
        if len(rows.series) < LEAST_ROWS:
            return None
        level = _levels(view)[rows.series, rows.origin]
        level = np.maximum(level, 1e-3 * np.median(level))
        target = view.y[rows.series, rows.target] / level
        signals = features.screen_signals(view, rows, np.log1p(target), self.settings.screen)
        data = [*_inputs(view, rows, signals), _tensor(target), _tensor(level / level.mean())]
        # The latest periods stop training and choose between trials.
        late = np.zeros(len(target), dtype=bool)
        late[np.argsort(rows.target, kind="stable")[-max(len(target) // 7, 1) :]] = True
        trials = [DEFAULTS] + [
            {name: values[rng.integers(len(values))] for name, values in SEARCH_SPACE.items()}
            for _ in range(self.settings.search)
        ]
        trained = (self._train(trial, data, late, signals) for trial in trials)
        return min(trained, key=lambda each: each.loss)

    def predict(self, state: Trained | None, view: View) -> Array:
        if state is None:
            return np.full((len(view), view.horizon), np.nan)
        torch.set_num_threads(1)
        rows = future_examples(view)
        past, future = _inputs(view, rows, state.signals)
        with torch.no_grad():
            batches = zip(past.split(4096), future.split(4096), strict=True)
            factor = torch.cat([state.network(*batch) for batch in batches]).exp().numpy()
        return np.asarray(_levels(view)[:, -1:] * factor.reshape(len(view), view.horizon))

    def _train(
        self, shape: dict[str, Any], data: list[torch.Tensor], late: Array, signals: Array
    ) -> Trained:
        torch.manual_seed(self.settings.seed)
        network = LstmNetwork(data[0].shape[-1], data[1].shape[-1], shape)
        optimiser = torch.optim.Adam(network.parameters(), lr=shape["rate"], weight_decay=1e-4)
        training = [part[~late] for part in data]
        validation = [part[late] for part in data]
        count = len(training[0])
        best = None
        waited = 0
        for _ in range(MOST_EPOCHS):
            network.train()
            for batch in torch.randperm(count).split(int(np.clip(count // 8, 32, 512))):
                optimiser.zero_grad()
                torch.autograd.backward(_loss(network, *(part[batch] for part in training)))
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
            network.eval()
            with torch.no_grad():
                loss = float(_loss(network, *validation))
            waited += 1
            if best is None or loss < best.loss:
                best = Trained(copy.deepcopy(network), signals, loss)
                waited = 0
            if waited >= PATIENCE:
                break
        assert best is not None
        return best


def _loss(
    network: LstmNetwork,
    past: torch.Tensor,
    future: torch.Tensor,
    y: torch.Tensor,
    weight: torch.Tensor,
) -> torch.Tensor:
    """Poisson, whose optimum is the mean, so that forecasts add up without bias."""
    log_mean: torch.Tensor = network(past, future)
    return (weight * (log_mean.exp() - y * log_mean)).mean()


def _levels(view: View) -> Array:
    return ewma(view.y, HALF_LIVES[view.calendar.frequency][2] / 2)


def _tensor(values: Array) -> torch.Tensor:
    return torch.from_numpy(np.ascontiguousarray(fill_nan(values), dtype=np.float32))


def _inputs(view: View, rows: Examples, signals: Array) -> tuple[torch.Tensor, torch.Tensor]:
    periods = rows.origin[:, None] - np.arange(WINDOW[view.calendar.frequency])[::-1]
    window = rows.series[:, None], np.maximum(periods, 0)
    level = _levels(view)[rows.series, rows.origin][:, None]
    sales = np.where(periods >= 0, view.y[window], np.nan)
    plan = design(view)
    observed = np.clip(safe_divide(view.observed, np.abs(ewma(view.observed, 8))) - 1, -3, 3)
    moves = np.clip(features.signal_moves(view)[signals], -3, 3).T[window[1]]
    past = [
        np.stack([np.log1p(safe_divide(sales, level)) - np.log(2), np.isnan(sales)], axis=-1),
        plan.x[..., : plan.planned][window],
        fill_forward(observed).swapaxes(1, 2)[window],
        moves * view.matches[:, signals][rows.series, None],
    ]
    future = [plan.x[rows.series, rows.target], rows.step[:, None] / view.horizon]
    if view.context.dates is not None:
        future += [
            values[rows.target, None] / 15
            for name, values in zip(view.context.date_names, view.context.dates, strict=True)
            if "holiday" in name
        ]
    return _tensor(np.concatenate(past, axis=-1)), _tensor(np.concatenate(future, axis=-1))


class SeriesLstm(PerSeries):
    """The same network, trained on each series alone."""

    slow = True
    least_periods = 24

    def fit_one(self, view: View) -> Trained | None:
        return Lstm(self.settings).fit(view)

    def predict_one(self, state: Trained, view: View) -> Array:
        return np.asarray(Lstm(self.settings).predict(state, view)[0])
