"""Stacked LSTM layers read a window of the past; a head adds each step's plan and calendar.

Inputs are scaled by group: sales by the series' level, `observed` columns by their own, prices and
graded drivers against their usual value, and signals against their recent past.
"""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from retail_spark.arrays import Array, ewma, fill_forward, fill_nan, safe_divide
from retail_spark.effects.lift import design
from retail_spark.effects.signal_screen import SignalLag, screen_signals
from retail_spark.forecast.models import constants
from retail_spark.forecast.models.model import Model
from retail_spark.forecast.models.per_series import PerSeries
from retail_spark.forecast.models.search import random_parameters
from retail_spark.series.constants import HALF_LIVES, MAX_HOLIDAY_DISTANCE
from retail_spark.series.examples import Examples, future_examples, training_examples
from retail_spark.series.view import View

# The examples in one forward pass when predicting, which bounds its memory.
_PREDICTION_BATCH = 4096


class LstmNetwork(nn.Module):
    def __init__(self, past_inputs: int, future_inputs: int, parameters: dict[str, Any]) -> None:
        super().__init__()
        hidden = parameters["hidden"]
        layers = parameters["layers"]
        dropout = parameters["dropout"]
        # torch applies an LSTM's dropout only between layers, and warns if there is just one.
        between_layers = dropout if layers > 1 else 0.0
        self.encoder = nn.LSTM(
            past_inputs, hidden, layers, batch_first=True, dropout=between_layers
        )
        self.head = nn.Sequential(
            nn.Linear(hidden + future_inputs, hidden),
            nn.ReLU(),
            nn.Dropout(dropout),
            nn.Linear(hidden, 1),
        )

    def forward(self, past: torch.Tensor, future: torch.Tensor) -> torch.Tensor:
        """For each example, the log of its sales over the series' level. See `_inputs`."""
        outputs, _ = self.encoder(past)
        log_ratio = self.head(torch.cat([outputs[:, -1], future], dim=1))[:, 0]
        return torch.clamp(log_ratio, *constants.LSTM_OUTPUT_BOUNDS)


@dataclass(frozen=True)
class Trained:
    network: LstmNetwork
    signals: list[SignalLag]
    validation_loss: float


@dataclass(frozen=True)
class _Batch:
    # The two results of `_inputs`.
    past: torch.Tensor
    future: torch.Tensor
    # For each example, its sales over its level, and its weight.
    y: torch.Tensor
    weight: torch.Tensor

    def take(self, rows: Array | torch.Tensor) -> "_Batch":
        """Some of the examples, chosen by a mask or by their positions."""
        return _Batch(self.past[rows], self.future[rows], self.y[rows], self.weight[rows])


class Lstm(Model):
    scope = "pool"
    search_space: ClassVar[dict[str, list[Any]]] = constants.LSTM_SEARCH_SPACE

    def window(self, view: View) -> int:
        """The periods of history that the network reads."""
        return constants.LSTM_WINDOW[view.calendar.frequency]

    def loss(self, network: LstmNetwork, batch: _Batch) -> torch.Tensor:
        """The Poisson loss. Its optimum is the mean, so forecasts add up without bias."""
        log_mean: torch.Tensor = network(batch.past, batch.future)
        return (batch.weight * (log_mean.exp() - batch.y * log_mean)).mean()

    def fit(self, view: View) -> Trained | None:
        torch.set_num_threads(1)
        rng = np.random.default_rng(self.settings.seed)
        rows = training_examples(view, constants.LSTM_MAX_ROWS, rng)
        if len(rows.series) < constants.LSTM_MIN_ROWS:
            return None
        level = _levels(view)[rows.series, rows.origin]
        level = np.maximum(level, constants.MIN_LEVEL_SHARE * np.median(level))
        target = view.y[rows.series, rows.target] / level
        signals = self._signals(view)
        past, future = _inputs(view, rows, signals, self.window(view))
        data = _Batch(past, future, y=_tensor(target), weight=_tensor(level / level.mean()))
        # The latest periods are held out, to stop the training and to choose between trials.
        held_out_count = max(len(target) // constants.LSTM_VALIDATION_ONE_IN, 1)
        held_out = np.zeros(len(target), dtype=bool)
        held_out[np.argsort(rows.target, kind="stable")[-held_out_count:]] = True
        training = data.take(~held_out)
        validation = data.take(held_out)
        draws = random_parameters(self.search_space, self.settings.search, rng)
        trials = [constants.LSTM_DEFAULTS, *draws]
        trained = (self._train(trial, training, validation, signals) for trial in trials)
        return min(trained, key=lambda each: each.validation_loss)

    def predict(self, state: Trained | None, view: View) -> Array:
        if state is None:
            return np.full((len(view), view.horizon), np.nan)
        torch.set_num_threads(1)
        past, future = _inputs(view, future_examples(view), state.signals, self.window(view))
        with torch.no_grad():
            batches = zip(
                past.split(_PREDICTION_BATCH), future.split(_PREDICTION_BATCH), strict=True
            )
            ratio = torch.cat([state.network(*batch) for batch in batches]).exp().numpy()
        return np.asarray(_levels(view)[:, -1:] * ratio.reshape(len(view), view.horizon))

    def signals_used(self, state: Trained | None, series: int) -> dict[SignalLag, int]:
        return dict.fromkeys(state.signals, series) if state else {}

    def _signals(self, view: View) -> list[SignalLag]:
        """Those found for the most series. With no screening, every signal is read."""
        keep = self.settings.screen
        if keep is None:
            return [SignalLag(int(each), 1) for each in np.flatnonzero(view.matches.any(axis=0))]
        found = screen_signals(view, keep)
        return sorted(found, key=lambda pair: -found[pair].sum())[:keep]

    def _train(
        self,
        parameters: dict[str, Any],
        training: _Batch,
        validation: _Batch,
        signals: list[SignalLag],
    ) -> Trained:
        """Train with early stopping, and return the network from its best epoch."""
        torch.manual_seed(self.settings.seed)
        network = LstmNetwork(training.past.shape[-1], training.future.shape[-1], parameters)
        optimiser = torch.optim.Adam(
            network.parameters(), lr=parameters["rate"], weight_decay=constants.LSTM_WEIGHT_DECAY
        )
        count = len(training.y)
        batch_size = int(np.clip(count // constants.LSTM_BATCHES, *constants.LSTM_BATCH_BOUNDS))
        best = None
        epochs_since_best = 0
        for _ in range(constants.LSTM_MAX_EPOCHS):
            network.train()
            for rows in torch.randperm(count).split(batch_size):
                optimiser.zero_grad()
                torch.autograd.backward(self.loss(network, training.take(rows)))
                nn.utils.clip_grad_norm_(network.parameters(), constants.LSTM_MAX_GRADIENT_NORM)
                optimiser.step()
            network.eval()
            with torch.no_grad():
                loss = float(self.loss(network, validation))
            epochs_since_best += 1
            if best is None or loss < best.validation_loss:
                best = Trained(copy.deepcopy(network), signals, loss)
                epochs_since_best = 0
            if epochs_since_best >= constants.LSTM_PATIENCE:
                break
        assert best is not None
        return best


def _levels(view: View) -> Array:
    """Series x past: the mean of the sales up to each period, by which they are scaled."""
    _, _, long = HALF_LIVES[view.calendar.frequency]
    return ewma(view.y, long / 2)


def _tensor(values: Array) -> torch.Tensor:
    """The same shape in float32, with 0 for NaN."""
    return torch.from_numpy(np.ascontiguousarray(fill_nan(values), dtype=np.float32))


def _relative_signals(view: View, signals: list[SignalLag]) -> Array:
    """Pairs x past: each signal's departure from its own recent mean, as a share of it.

    A Google Trends export is scaled so that its peak is 100. That peak may lie after the origin,
    and only such a ratio is free of it.
    """
    if view.context.signals is None or not signals:
        return np.empty((0, view.past))
    values = view.context.signals[[pair.signal for pair in signals]]
    half_life = view.calendar.weeks(constants.LSTM_SIGNAL_HALF_LIFE_WEEKS, least=3)
    relative = safe_divide(values - ewma(values, half_life), ewma(np.abs(values), half_life))
    return np.asarray(np.clip(relative, *constants.LSTM_INPUT_BOUNDS))


def _inputs(
    view: View, rows: Examples, signals: list[SignalLag], length: int
) -> tuple[torch.Tensor, torch.Tensor]:
    """What the encoder reads of the periods up to the origin, examples x window x inputs, and what
    the head reads of the target period, examples x inputs."""
    periods = rows.origin[:, None] - np.arange(length)[::-1]
    columns = np.maximum(periods, 0)
    window = (rows.series[:, None], columns)
    level = _levels(view)[rows.series, rows.origin][:, None]
    sales = np.where(periods >= 0, view.y[window], np.nan)
    # This is 0 where the sales equal the level.
    scaled_sales = np.log1p(safe_divide(sales, level)) - np.log(2)
    regressors = design(view)
    observed_mean = np.abs(ewma(view.observed, constants.LSTM_OBSERVED_HALF_LIFE))
    observed = np.clip(safe_divide(view.observed, observed_mean) - 1, *constants.LSTM_INPUT_BOUNDS)
    signal_values = _relative_signals(view, signals)
    applies = view.matches[:, [pair.signal for pair in signals]][rows.series]
    past = [
        np.stack([scaled_sales, np.isnan(sales)], axis=-1),
        regressors.x[..., : regressors.planned][window],
        fill_forward(observed).swapaxes(1, 2)[window],
        signal_values.T[columns] * applies[:, None],
    ]
    future = [regressors.x[rows.series, rows.target], rows.step[:, None] / view.horizon]
    # The head gets each signal at its own lag, where that had been published by the origin.
    for number, pair in enumerate(signals):
        period = rows.target - pair.lag
        is_known = applies[:, number] & (period >= 0) & (period <= rows.origin)
        value = signal_values[number, np.clip(period, 0, rows.origin)]
        future.append(np.where(is_known, value, 0)[:, None])
    if view.context.dates is not None:
        for name, values in zip(view.context.date_names, view.context.dates, strict=True):
            if "holiday" in name:
                future.append(values[rows.target, None] / MAX_HOLIDAY_DISTANCE)
    return _tensor(np.concatenate(past, axis=-1)), _tensor(np.concatenate(future, axis=-1))


class SeriesLstm(PerSeries):
    """The same network, trained on each series alone."""

    slow = True
    min_periods = 24
    pooled: ClassVar[type[Lstm]] = Lstm

    def fit_one(self, view: View) -> Trained | None:
        return self.pooled(self.settings).fit(view)

    def predict_one(self, state: Trained, view: View) -> Array:
        return np.asarray(self.pooled(self.settings).predict(state, view)[0])


class _ThesisLstm(Lstm):
    search_space = constants.THESIS_LSTM_SEARCH_SPACE

    def window(self, view: View) -> int:
        return constants.THESIS_SALES_LAGS

    def loss(self, network: LstmNetwork, batch: _Batch) -> torch.Tensor:
        """MAPE, over the periods with a sale. It aims below the mean."""
        forecast: torch.Tensor = network(batch.past, batch.future).exp()
        sold = batch.y > 0
        return ((forecast - batch.y).abs()[sold] / batch.y[sold]).sum() / sold.sum().clamp(min=1)


class ThesisSeriesLstm(SeriesLstm):
    """With the thesis's window, loss and search space."""

    pooled = _ThesisLstm
