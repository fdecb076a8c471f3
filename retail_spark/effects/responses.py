"""Each series' response to the regressors: what all share, and then each level's departure."""

import numpy as np

from retail_spark.arrays import Array, group_sum
from retail_spark.effects.lift import Evidence
from retail_spark.effects.regressors import regressors
from retail_spark.series.view import View

# How far groups stray from what they share, as a part of a coefficient's prior spread.
STRAY = {"category": 0.4, "store": 0.1, "market": 0.1, "item": 0.4, "series": 0.15}
# The part of that which is taken to last, until the two halves of the past show how much does.
LASTING = 0.3
LASTING_GROUPS = 5
# Periods that share a level. Short, since the calendar's effects are taken out first.
STRETCHES = {"day": 28, "week": 13, "month": 12, "quarter": 4}


class Responses:
    def __init__(self, view: View, levels: dict[str, Array]) -> None:
        self._view = view
        self._levels = levels
        self._regressors = regressors(view)
        self._coefficients = np.tile([each.mean for each in self._regressors], (len(view), 1))
        self._spread = np.array([each.spread for each in self._regressors])
        if self._regressors:
            columns = (
                np.broadcast_to(r.values[:, : view.past], view.y.shape) for r in self._regressors
            )
            self._evidence = Evidence(
                view,
                np.stack(list(columns), axis=-1, dtype=np.float32),
                STRETCHES[view.calendar.frequency],
            )

    def learn(self, offset: Array, steps: int) -> None:
        """`offset` is the log of the other effects, over the past."""
        for _ in range(steps if self._regressors else 0):
            score, curvature = self._evidence.at(self._coefficients, offset)
            step = self._solve(score, curvature) - self._coefficients
            self._coefficients += step / np.maximum(
                np.abs(step / self._spread).max(1, keepdims=True) / 2, 1
            )

    def _solve(self, score: Array, curvature: Array) -> Array:
        found = np.tile([each.mean for each in self._regressors], (len(score), 1))
        for name, groups in self._levels.items():
            pull = score + (curvature @ (self._coefficients - found)[:, None, :, None])[..., 0]
            pull = group_sum(pull, groups)
            information = group_sum(curvature, groups)
            variance = (STRAY.get(name, 1.0) * self._spread) ** 2
            if name != "all":
                variance = _lasting(pull, information, variance)
            precision = information.sum(1) + np.diag(1 / variance)
            found += np.linalg.solve(precision, pull.sum(1)[..., None])[groups, :, 0]
        return found

    def parts(self) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for each, own in zip(self._regressors, self._coefficients.T, strict=True):
            found[each.part] = found.get(each.part, 0) + (own[:, None] * each.values).astype(
                np.float32
            )
        return found


def _lasting(pull: Array, information: Array, assumed: Array) -> Array:
    """The variance of the groups' departures that the earlier and the later half have in common."""
    posterior = np.linalg.inv(information + np.diag(1 / assumed))
    departure = (posterior @ pull[..., None])[..., 0]
    learnt = 1 - np.diagonal(posterior, axis1=2, axis2=3) / assumed
    common = departure.prod(1).sum(0) + LASTING_GROUPS * LASTING * assumed
    return np.asarray(
        np.clip(common / (learnt.prod(1).sum(0) + LASTING_GROUPS), 0.005 * assumed, 3 * assumed)
    )
