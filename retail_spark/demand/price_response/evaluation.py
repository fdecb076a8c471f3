"""Score a category's ensembles and measure the effect of price, as the paper's Tables 3 and 4
do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from retail_spark.arrays import Array, fill_nan, group_sum, safe_divide
from retail_spark.demand.constants import PERTURBATION_SDS
from retail_spark.demand.price_response.ensemble import Ensemble, Member
from retail_spark.demand.price_response.training_rows import TEST, TRAIN, PriceRows


@dataclass(frozen=True)
class Result:
    """One model in one form. `tables.PRICE_RESPONSE` explains the fields."""

    model: str
    form: str
    rmse: float
    weight: float
    threshold: float | None
    rmse_gain: float
    rmse_gain_error: float
    p_value: float
    marginal_effect: float
    marginal_effect_error: float
    overall_effect: float


@dataclass(frozen=True)
class _Measurement:
    # One value per test row.
    prediction: Array
    # One value per bootstrap draw.
    marginal_effect: Array
    overall_effect: float


class Evaluation:
    """A panel bootstrap, in which each draw resamples whole items. Draw 0 is the sample itself."""

    def __init__(self, rows: PriceRows, draws: int, rng: np.random.Generator) -> None:
        self._rows = rows
        self._x, self._y = rows.of(TEST)
        items = int(rows.item.max()) + 1
        resampled = rng.multinomial(items, np.full(items, 1 / items), size=draws)
        # Draws x items: how often each draw holds each item.
        self._item_counts = np.r_[np.ones((1, items)), resampled]
        # Prices are moved both ways, since a forest is flat above the highest that it has seen.
        size = rng.uniform(*PERTURBATION_SDS, size=len(self._y)) * rows.x[:, 0].std()
        self._perturbation = size * rng.choice([-1, 1], len(size))
        self._perturbed_x = np.c_[self._x[:, 0] + self._perturbation, self._x[:, 1:]]

    def results(self, ensembles: dict[str, Ensemble]) -> Iterator[Result]:
        """A result for each member and each ensemble. `ensembles` are by form."""
        measured = {form: self._measure_all(ensemble) for form, ensemble in ensembles.items()}
        for form, ensemble in ensembles.items():
            weights = dict(zip(ensemble.members, ensemble.weights, strict=True))
            for name, measurement in measured[form].items():
                rmse = self._rmse(measurement)
                gain = self._rmse(measured["plain"][name]) - rmse
                gain_error = _standard_error(gain) if form != "plain" else np.nan
                yield Result(
                    model=name,
                    form=form,
                    rmse=rmse[0],
                    weight=weights.get(name, 1.0),
                    threshold=ensemble.members[name].threshold if name in weights else None,
                    rmse_gain=gain[0],
                    rmse_gain_error=gain_error,
                    p_value=2 * norm.sf(safe_divide(abs(gain[0]), gain_error)),
                    marginal_effect=measurement.marginal_effect[0],
                    marginal_effect_error=_standard_error(measurement.marginal_effect),
                    overall_effect=measurement.overall_effect,
                )

    def _sum_by_draw(self, values: Array, split: int = TEST) -> Array:
        """From one value per row of a split to one sum per draw."""
        item = self._rows.item[self._rows.split == split]
        return np.asarray(self._item_counts @ group_sum(values, item, self._item_counts.shape[1]))

    def _rmse(self, measurement: _Measurement) -> Array:
        """One value per draw."""
        squared_errors = self._sum_by_draw((measurement.prediction - self._y) ** 2)
        return np.sqrt(safe_divide(squared_errors, self._sum_by_draw(np.ones(len(self._y)))))

    def _measure_all(self, ensemble: Ensemble) -> dict[str, _Measurement]:
        members = {name: self._measure(member) for name, member in ensemble.members.items()}

        def blend(values: list[Array] | list[float]) -> Array:
            return np.tensordot(ensemble.weights, np.asarray(values), axes=1)

        blended = _Measurement(
            prediction=blend([each.prediction for each in members.values()]),
            marginal_effect=blend([each.marginal_effect for each in members.values()]),
            overall_effect=float(blend([each.overall_effect for each in members.values()])),
        )
        return {**members, "ensemble": blended}

    def _measure(self, member: Member) -> _Measurement:
        prediction = member.predict(self._x)
        direction = np.sign(self._perturbation)
        size = np.abs(self._perturbation)
        overall_change = (member.predict(self._perturbed_x) - prediction) * direction
        overall_effect = float(safe_divide(overall_change.sum(), size.sum()))
        sells = member.sale_weight(self._x)
        regressor = member.regressor
        change = (regressor.predict(self._perturbed_x) - regressor.predict(self._x)) * direction
        effect = safe_divide(self._sum_by_draw(change * sells), self._sum_by_draw(size * sells))
        return _Measurement(prediction, effect + self._estimation_error(member), overall_effect)

    def _estimation_error(self, member: Member) -> Array:
        """For each draw, how far the price slope moves when least squares is fitted again to the
        member's training rows. This stands in for refitting a forest a thousand times."""
        x, y = self._rows.of(TRAIN)
        is_expected_form = member.classifier is not None and member.threshold is None
        used = y > 0 if is_expected_form else member.sale_weight(x) > 0
        # The other features are partialled out of both the price and the sales.
        controls = np.c_[np.ones(len(y)), x[:, 1:]]
        price_and_sales = np.c_[x[:, 0], y]
        coefficients = np.linalg.lstsq(controls[used], price_and_sales[used], rcond=None)[0]
        price, sales = (price_and_sales - controls @ coefficients).T * used
        slope = safe_divide(
            self._sum_by_draw(price * sales, TRAIN), self._sum_by_draw(price**2, TRAIN)
        )
        return fill_nan(slope - slope[0])


def _standard_error(by_draw: Array) -> float:
    """From one value per draw. It is NaN where the draws cannot differ, as with a single item."""
    draws = by_draw[1:][~np.isnan(by_draw[1:])]
    return float(draws.std(ddof=1)) if len(draws) > 1 and np.ptp(draws) > 1e-12 else np.nan
