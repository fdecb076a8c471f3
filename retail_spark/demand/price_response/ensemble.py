"""An ensemble for sales that are often zero, in three forms.

plain     one regression on all rows, floored at zero like the others.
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
from retail_spark.demand.constants import MIN_CLASS_ROWS, THRESHOLDS
from retail_spark.demand.price_response.learners import LEARNERS

FORMS = ("plain", "censored", "expected")
# Features, rows x features, and the units sold in each row.
Sample = tuple[Array, Array]


@dataclass(frozen=True)
class Member:
    """One fitted model in one form. Its methods take rows x features and return a value per row."""

    regressor: Any
    # None in the plain form, and where the training rows had too few zeros or too few sales.
    classifier: Any = None
    # The chance of zero above which it predicts zero. Only the censored form has one.
    threshold: float | None = None

    def sale_weight(self, x: Array) -> Array:
        """What the regression is multiplied by: 0 or 1 by the threshold, or the chance of a
        sale."""
        if self.classifier is None:
            return np.ones(len(x))
        chance_of_zero = self.classifier.predict_proba(x)[:, 1]
        if self.threshold is None:
            return np.asarray(1 - chance_of_zero)
        return np.asarray(chance_of_zero <= self.threshold, dtype=float)

    def predict(self, x: Array) -> Array:
        """The units that each row is predicted to sell."""
        return np.asarray(self.sale_weight(x) * np.maximum(self.regressor.predict(x), 0))


@dataclass(frozen=True)
class Ensemble:
    members: dict[str, Member]
    # One weight per member, in the same order.
    weights: Array

    def predict(self, x: Array) -> Array:
        """The units that each row of `x`, rows x features, is predicted to sell."""
        pairs = zip(self.weights, self.members.values(), strict=True)
        return np.asarray(sum(weight * member.predict(x) for weight, member in pairs if weight > 0))


def fit_ensembles(
    training: Sample, validation: Sample, *, names: Sequence[str], forms: Sequence[str], seed: int
) -> dict[str, Ensemble]:
    """An ensemble of the named learners for each form. The members learn from `training`, and their
    thresholds and weights are chosen on `validation`."""
    fitted = {
        name: _fit_member(name, training, validation, forms=forms, seed=seed) for name in names
    }
    x, y = validation
    ensembles = {}
    for form in forms:
        members = {name: by_form[form] for name, by_form in fitted.items()}
        predictions = np.column_stack([member.predict(x) for member in members.values()])
        ensembles[form] = Ensemble(members, simplex_weights(predictions, y))
    return ensembles


def _fit_member(
    name: str, training: Sample, validation: Sample, *, forms: Sequence[str], seed: int
) -> dict[str, Member]:
    """One learner in each of the forms, which share its classifier."""
    x, y = training
    validation_x, validation_y = validation
    learner = LEARNERS[name]

    def fit_regressor(rows: Array) -> Any:
        return learner.regressor(int(rows.sum()), seed).fit(x[rows], y[rows])

    def validation_error(member: Member) -> float:
        return float(np.mean((member.predict(validation_x) - validation_y) ** 2))

    all_rows = np.ones(len(y), dtype=bool)
    is_zero = y == 0
    if min(is_zero.sum(), (~is_zero).sum()) < MIN_CLASS_ROWS:
        return dict.fromkeys(forms, Member(fit_regressor(all_rows)))
    classifier = learner.classifier(len(y), seed).fit(x, is_zero)
    members = {}
    if "expected" in forms:
        members["expected"] = Member(fit_regressor(~is_zero), classifier)
    if "plain" in forms:
        members["plain"] = Member(fit_regressor(all_rows))
    if "censored" in forms:
        chance_of_zero = classifier.predict_proba(x)[:, 1]
        usable = [each for each in THRESHOLDS if (chance_of_zero <= each).sum() >= MIN_CLASS_ROWS]
        candidates = (
            Member(fit_regressor(chance_of_zero <= threshold), classifier, threshold)
            for threshold in usable or [1.0]
        )
        members["censored"] = min(candidates, key=validation_error)
    return members


def simplex_weights(predictions: Array, actual: Array) -> Array:
    """The least-squares weight of each member, with none negative and a sum of 1. `predictions`
    is rows x members, and `actual` has a value per row."""
    errors = predictions - actual[:, None]
    scale = np.sqrt((errors**2).sum(0).max()) or 1.0
    # The last row pulls the sum toward 1. Rescaling afterwards gives the exact constrained optimum.
    design = np.r_[errors / scale, np.ones((1, errors.shape[1]))]
    weights = optimize.nnls(design, np.r_[np.zeros(len(actual)), 1.0])[0]
    return np.asarray(weights / weights.sum())
