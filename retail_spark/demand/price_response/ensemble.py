"""An ensemble for sales that are often zero, in three forms.

plain     one regression on all rows.
censored  the paper's: zero where a classifier's chance of zero passes a threshold, and elsewhere a
          regression fitted to the rows that it lets through.
expected  the chance of a sale times the size of a sale, which unlike `censored` is a mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from retail_spark.arrays import Array
from retail_spark.demand.price_response.learners import LEARNERS

FORMS = ("plain", "censored", "expected")
THRESHOLDS = (0.3, 0.45, 0.6, 0.75, 0.9)
LEAST_ROWS = 12


@dataclass(frozen=True)
class Member:
    regressor: Any
    # None where the training rows had no zeros, or nothing else.
    classifier: Any = None
    # None in the expected-value form.
    threshold: float | None = None

    def sells(self, x: Array) -> Array:
        """How far each row is let through: 0 or 1 under a threshold, or else a chance."""
        if self.classifier is None:
            return np.ones(len(x))
        zero = self.classifier.predict_proba(x)[:, 1]
        return np.asarray(1 - zero if self.threshold is None else (zero <= self.threshold) * 1.0)

    def predict(self, x: Array) -> Array:
        size = self.regressor.predict(x)
        return np.asarray(size if self.classifier is None else self.sells(x) * np.maximum(size, 0))


@dataclass(frozen=True)
class Ensemble:
    members: dict[str, Member]
    weights: Array

    def predict(self, x: Array) -> Array:
        used = zip(self.weights, self.members.values(), strict=True)
        return np.asarray(sum(weight * member.predict(x) for weight, member in used if weight > 0))


def fit_ensembles(
    train: tuple[Array, Array],
    check: tuple[Array, Array],
    names: Sequence[str],
    forms: Sequence[str],
    seed: int,
) -> dict[str, Ensemble]:
    """Members learn from `train`; thresholds and weights are chosen on `check`."""
    fitted = {name: _fit_member(name, train, check, forms, seed) for name in names}
    ensembles = {}
    for form in forms:
        members = {name: each[form] for name, each in fitted.items()}
        predictions = np.column_stack([member.predict(check[0]) for member in members.values()])
        ensembles[form] = Ensemble(members, simplex_weights(predictions, check[1]))
    return ensembles


def _fit_member(
    name: str,
    train: tuple[Array, Array],
    check: tuple[Array, Array],
    forms: Sequence[str],
    seed: int,
) -> dict[str, Member]:
    (x, y) = train
    learner = LEARNERS[name]

    def regression(rows: Array) -> Any:
        return learner.regressor(int(rows.sum()), seed).fit(x[rows], y[rows])

    def error(member: Member) -> float:
        return float(np.mean((member.predict(check[0]) - check[1]) ** 2))

    everything = np.ones(len(y), dtype=bool)
    zero = y == 0
    if min(zero.sum(), (~zero).sum()) < LEAST_ROWS:
        return dict.fromkeys(forms, Member(regression(everything)))
    classifier = learner.classifier(len(y), seed).fit(x, zero)
    members = {}
    if "expected" in forms:
        members["expected"] = Member(regression(~zero), classifier)
    if "plain" in forms:
        members["plain"] = Member(regression(everything))
    if "censored" in forms:
        chance = classifier.predict_proba(x)[:, 1]
        usable = [t for t in THRESHOLDS if (chance <= t).sum() >= LEAST_ROWS] or [1.0]
        members["censored"] = min(
            (Member(regression(chance <= t), classifier, t) for t in usable), key=error
        )
    return members


def simplex_weights(predictions: Array, actual: Array) -> Array:
    """Least squares with weights that are at least 0 and sum to 1."""
    misses = predictions - actual[:, None]
    scale = np.sqrt((misses**2).sum(0).max()) or 1.0
    design = np.r_[misses / scale, np.ones((1, misses.shape[1]))]
    weights = optimize.nnls(design, np.r_[np.zeros(len(actual)), 1.0])[0]
    return np.asarray(weights / weights.sum())
