"""Learn every effect in turn, each from what the others leave."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, indicator_matrix, safe_divide
from retail_spark.effects.baseline import baseline
from retail_spark.effects.groupings import groupings
from retail_spark.effects.level import learn_level_weights
from retail_spark.effects.regressors import HOLIDAY, PRICE, PROMOTION, SEASON
from retail_spark.effects.responses import Responses
from retail_spark.effects.seasonality import Cycle, cycles
from retail_spark.effects.shrinkage import slot_factors
from retail_spark.series.view import View

EFFECT_NAMES = (SEASON, HOLIDAY, PRICE, PROMOTION)
PROFILE_YEARS = {"day": 3, "week": 4, "month": 8, "quarter": 20}
# Newton steps for the responses in each round.
ROUNDS = (3, 1, 1)
# Effects together are held within this, as a log.
MAX_LOG_LIFT = 4.0
# How far a pattern is believed that has been seen only once: by all series together, by a group
# of several, and by a few.
SEEN_ONCE = (0.8, 0.4, 0.0)
SEVERAL = 5
# That a slot stands far out.
PEAK_CHANCE = 0.001
# Among fewer series than this, one's own peak would pass for a pattern of them all.
FEW_SERIES = 100


def learn_effects(view: View) -> dict[str, Array]:
    """The log of each of PARTS, over the view's past and its horizon."""
    learner = _Learner(view)
    for steps in ROUNDS:
        learner.learn_round(steps)
    return learner.parts()


def with_effects(view: View, parts: Mapping[str, Array]) -> View:
    lift = np.exp(np.clip(sum(parts.values()), -MAX_LOG_LIFT, MAX_LOG_LIFT))
    return replace(
        view, lift=lift, deal=np.clip(parts[PRICE] + parts[PROMOTION], -MAX_LOG_LIFT, MAX_LOG_LIFT)
    )


def with_profile(view: View) -> View:
    """The view's latest years, with the lift and the memory that they show."""
    view = view.recent(PROFILE_YEARS[view.calendar.frequency] * view.calendar.year)
    view = with_effects(view, learn_effects(view))
    return replace(view, memory=learn_level_weights(view))


class _Learner:
    def __init__(self, view: View) -> None:
        self._view = view
        self._levels = groupings(view)
        self._seen = ~np.isnan(view.y)
        self._sold = fill_nan(view.y).astype(np.float32)
        self._responses = Responses(view, self._levels)
        self._cycles = [each for each in cycles(view) if (each.slot[..., : view.past] >= 0).any()]
        self._members = {
            name: indicator_matrix(groups).astype(np.float32)
            for name, groups in self._levels.items()
        }
        self._effects: dict[str, Array] = {}
        self._recency = 0.5 ** (
            np.arange(view.past, dtype=np.float32)[::-1] / (2 * view.calendar.year)
        )

    def learn_round(self, steps: int) -> None:
        past = self._view.past
        calendar = sum(
            (each[:, :past] for each in self._effects.values()), np.zeros_like(self._sold)
        )
        self._responses.learn(calendar, steps)
        planned = sum(
            (each[:, :past] for each in self._responses.parts().values()), np.zeros_like(self._sold)
        )
        lift = np.exp(np.clip(calendar + planned, -MAX_LOG_LIFT, MAX_LOG_LIFT)) * self._seen
        # A promoted period says less about the calendar, since the promotion's own size is in
        # doubt.
        trust = np.exp(-np.maximum(planned - np.median(planned, axis=1, keepdims=True), 0))
        weight, scatter, tamed = self._noise(lift, trust)
        for cycle in self._cycles:
            due = self._slow_due(tamed, lift, trust) if cycle.yearly else self._due(lift, trust)
            old = (
                np.exp(self._effects[cycle.name][:, :past])
                if cycle.name in self._effects
                else np.float32(1)
            )
            self._effects[cycle.name] = self._learn(
                cycle, weight * self._sold, weight * due / old, scatter
            )
            lift *= np.exp(self._effects[cycle.name][:, :past]) / old

    def _sum(self, level: str, values: Array) -> Array:
        sums = self._members[level] @ values.reshape(len(values), -1)
        return np.asarray(sums).reshape(-1, *values.shape[1:])

    def _due(self, lift: Array, trust: Array) -> Array:
        reach = self._view.calendar.weeks(6, least=3)
        return np.asarray(baseline(self._sold * trust, lift * trust, reach, False) * lift)

    def _slow_due(self, sold: Array, lift: Array, trust: Array) -> Array:
        # A peak counts as one period, or what is not yet learnt of it would raise the level.
        trust = trust / np.maximum(lift * trust, 1)
        reach = 0.5 * self._view.calendar.year
        return np.asarray(baseline(sold * trust, lift * trust, reach, True) * lift)

    def _noise(self, lift: Array, trust: Array) -> tuple[Array, dict[str, Array], Array]:
        """Weights that give each series its say whatever its size or unit; each level's scatter,
        measured on the groups' sums, which hold the shocks that their series share; and the sales
        with unexplained peaks held in."""
        due = self._due(lift, trust)
        own = _scatter(self._sold * trust, due * trust).astype(np.float32)[:, None]
        weight = trust * safe_divide(1, own, np.float32(0))
        weighted = weight * self._sold, weight * due
        scatter = {
            name: _scatter(*(self._sum(name, each) for each in weighted)) for name in self._levels
        }
        tamed = np.minimum(self._sold, due + 3 * np.sqrt(own * due) + 4 * own)
        return weight * self._recency, scatter, tamed

    def _learn(self, cycle: Cycle, sold: Array, due: Array, scatter: dict[str, Array]) -> Array:
        sold, due = _by_slot(cycle, sold, due)

        def from_the_top(own: Array | None) -> tuple[Array, Array]:
            """All levels' factors together, and the last level's. Groups do not see `own`."""
            factors = found = np.ones((len(sold), sold.shape[-1]), dtype=np.float32)
            for name, groups in self._levels.items():
                several = np.where(np.bincount(groups) >= SEVERAL, SEEN_ONCE[1], SEEN_ONCE[2])
                sums = sold, due * factors[:, None]
                if name != "series":
                    seen = sold if own is None else sold / own
                    sums = self._sum(name, seen), self._sum(name, sums[1])
                lone = np.ones(1) if name == "all" else several
                found = slot_factors(*sums, scatter[name], lone, PEAK_CHANCE * cycle.peaks)[groups]
                factors = factors * found
            return factors, found

        factors, own = from_the_top(None)
        if 1 < len(sold) < FEW_SERIES:
            factors, _ = from_the_top(np.maximum(own, 1)[:, None])
        once = (due.sum(0) > 0).sum(0) == 1
        logs = np.log(factors) * np.where(once, SEEN_ONCE[0], 1)
        return _by_period(logs.astype(np.float32), cycle)

    def parts(self) -> dict[str, Array]:
        found = dict.fromkeys(EFFECT_NAMES, np.zeros(self._view.price.shape, dtype=np.float32))
        cyclic = ((cycle.part, self._effects[cycle.name]) for cycle in self._cycles)
        for part, logs in (*self._responses.parts().items(), *cyclic):
            found[part] = found[part] + logs
        return found


def _scatter(sold: Array, due: Array) -> Array:
    """Variance over mean. Peaks are held in, and a few imagined periods with a 10% error keep a
    short or flat series from seeming exact."""
    count = (due > 0).sum(1)
    squares = safe_divide((sold - due) ** 2, due, 0)
    squares = np.minimum(squares, 12 * safe_divide(squares.sum(1), count, 0)[:, None])
    return np.asarray(
        (squares.sum(1) + 0.01 * safe_divide(due.sum(1), count, 0)) / np.maximum(0.9 * count - 1, 1)
    )


def _by_slot(cycle: Cycle, *values: Array) -> list[Array]:
    """From series x past to sums in series x turns x slots. Each slot numbers only the turns in
    which it occurs, which for a holiday are few."""
    count, past = values[0].shape
    slot = cycle.slot[..., :past] + 1
    turn = cycle.turn[:past]
    occurs = np.zeros((int(turn.max()) + 1, int(cycle.slot.max()) + 2), dtype=bool)
    occurs[turn, slot] = True
    occurs[:, 0] = False
    ranks = np.maximum(np.cumsum(occurs, axis=0) - 1, 0)
    turns = int(ranks.max()) + 1
    slots = occurs.shape[1]
    cell = np.arange(count)[:, None] * turns * slots + (ranks[turn, slot] * slots + slot)
    sums = (np.bincount(cell.ravel(), each.ravel(), count * turns * slots) for each in values)
    return [each.reshape(count, turns, slots)[..., 1:].astype(np.float32) for each in sums]


def _by_period(logs: Array, cycle: Cycle) -> Array:
    if cycle.place is not None:
        below = np.floor(cycle.place).astype(int)
        slots = logs.shape[1]
        beyond = (cycle.place - below).astype(np.float32)
        return np.asarray(
            logs[:, below % slots] * (1 - beyond) + logs[:, (below + 1) % slots] * beyond
        )
    padded = np.pad(logs, ((0, 0), (1, 0)))
    return np.take_along_axis(padded, np.atleast_2d(cycle.slot) + 1, axis=1)
