"""The paper's Tables 3 and 4 for one category, and a price elasticity for each item."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm

from retail_spark.arrays import Array, fill_nan, group_sum, label_codes, nan_mean, safe_divide
from retail_spark.demand.price_response.ensemble import Ensemble, Member
from retail_spark.demand.price_response.training_rows import TEST, TRAIN, PriceRows
from retail_spark.effects.constants import ITEM_SD_SHARE
from retail_spark.effects.lift import design, fit_lift
from retail_spark.series.view import View


@dataclass(frozen=True)
class Result:
    model: str
    form: str
    rmse: float
    weight: float
    threshold: float | None
    # Plain RMSE less this one's, with its panel bootstrap error and p-value.
    rmse_gain: float
    rmse_gain_error: float
    p_value: float
    # Units per unit of log price: on the rows let through, as in the paper, and on all rows.
    marginal_effect: float
    marginal_effect_error: float
    overall_effect: float


@dataclass(frozen=True)
class _Trial:
    """A model on the test rows, and its marginal effect in the whole sample and in each draw."""

    prediction: Array
    effect: Array
    overall: float


class Evaluation:
    """A draw resamples whole items. Draw 0 is the sample itself."""

    def __init__(self, rows: PriceRows, draws: int, rng: np.random.Generator) -> None:
        self._rows = rows
        (self._x, self._y) = rows.of(TEST)
        items = int(rows.item.max()) + 1
        self._draws = np.r_[
            np.ones((1, items)), rng.multinomial(items, np.full(items, 1 / items), draws)
        ]
        # The paper moves prices by 0.01 to 1 standard deviations. Both ways, here: a forest is flat
        # above the highest price that it has seen.
        size = rng.uniform(0.01, 1, len(self._y)) * rows.x[:, 0].std()
        self._nudge = size * rng.choice([-1, 1], len(size))
        self._moved = np.c_[self._x[:, 0] + self._nudge, self._x[:, 1:]]

    def results(self, ensembles: dict[str, Ensemble]) -> Iterator[Result]:
        trials = {form: self._trials(ensemble) for form, ensemble in ensembles.items()}
        for form, ensemble in ensembles.items():
            weights = dict(zip(ensemble.members, ensemble.weights, strict=True))
            for name, trial in trials[form].items():
                rmse = self._rmse(trial)
                gain = self._rmse(trials["plain"][name]) - rmse
                doubt = _deviation(gain) if form != "plain" else np.nan
                yield Result(
                    model=name,
                    form=form,
                    rmse=rmse[0],
                    weight=weights.get(name, 1.0),
                    threshold=ensemble.members[name].threshold if name in weights else None,
                    rmse_gain=gain[0],
                    rmse_gain_error=doubt,
                    p_value=2 * norm.sf(safe_divide(abs(gain[0]), doubt)),
                    marginal_effect=trial.effect[0],
                    marginal_effect_error=_deviation(trial.effect),
                    overall_effect=trial.overall,
                )

    def _by_draw(self, values: Array, part: int = TEST) -> Array:
        item = self._rows.item[self._rows.part == part]
        return np.asarray(self._draws @ group_sum(values, item, self._draws.shape[1]))

    def _rmse(self, trial: _Trial) -> Array:
        return np.sqrt(
            safe_divide(
                self._by_draw((trial.prediction - self._y) ** 2),
                self._by_draw(np.ones(len(self._y))),
            )
        )

    def _trials(self, ensemble: Ensemble) -> dict[str, _Trial]:
        trials = {name: self._try(member) for name, member in ensemble.members.items()}
        parts = (
            [getattr(t, name) for t in trials.values()]
            for name in ("prediction", "effect", "overall")
        )
        prediction, effect, overall = (np.tensordot(ensemble.weights, part, 1) for part in parts)
        return {**trials, "ensemble": _Trial(prediction, effect, float(overall))}

    def _try(self, member: Member) -> _Trial:
        prediction = member.predict(self._x)
        side = np.sign(self._nudge)
        size = np.abs(self._nudge)
        overall = safe_divide(((member.predict(self._moved) - prediction) * side).sum(), size.sum())
        through = member.sells(self._x)
        change = (member.regressor.predict(self._moved) - member.regressor.predict(self._x)) * side
        effect = safe_divide(self._by_draw(change * through), self._by_draw(size * through))
        return _Trial(prediction, effect + self._refit_error(member), float(overall))

    def _refit_error(self, member: Member) -> Array:
        """How the price slope moves when least squares is fitted again to each draw of the member's
        own rows. It stands in for refitting a forest a thousand times."""
        x, y = self._rows.of(TRAIN)
        used = (
            y > 0
            if member.classifier is not None and member.threshold is None
            else member.sells(x) > 0
        )
        controls = np.c_[np.ones(len(y)), x[:, 1:]]
        both = np.c_[x[:, 0], y]
        price, sales = (
            both - controls @ np.linalg.lstsq(controls[used], both[used], rcond=None)[0]
        ).T * used
        slope = safe_divide(
            self._by_draw(price * sales, TRAIN), self._by_draw(price**2, TRAIN), np.nan
        )
        return fill_nan(slope - slope[0])


def _deviation(by_draw: Array) -> float:
    """NaN where the draws cannot differ, as with a single item."""
    draws = by_draw[1:][~np.isnan(by_draw[1:])]
    return float(draws.std(ddof=1)) if len(draws) > 1 and np.ptp(draws) > 1e-12 else np.nan


def item_elasticities(view: View) -> dict[str, Array]:
    """Per cent change in units for 1% on the price, with promotions and season held equal.

    A Poisson regression, in which zeros count as they are, shrunk toward the category's.
    """
    plan = design(view)
    item = label_codes(view.item)
    log_price = np.log(view.price)
    plan = replace(
        plan,
        x=np.concatenate(
            [fill_nan(log_price - nan_mean(log_price)[:, None])[..., None], plan.x[..., 1:]],
            -1,
            dtype=np.float32,
        ),
    )
    general = fit_lift(view, plan, np.zeros(len(view), dtype=int))
    own = fit_lift(
        view,
        plan,
        item,
        prior=np.repeat(general.coefficients, item.max() + 1, axis=0),
        prior_sd_share=ITEM_SD_SHARE,
    )
    moves = (
        np.abs(np.diff(np.where(np.isnan(view.y), np.nan, log_price[:, : view.past]))) > 0.01
    ).sum(1)
    changes = group_sum(moves, item)
    elasticity = own.coefficients[:, 0]
    error = np.hypot(
        own.standard_errors[:, 0],
        general.standard_errors[0, 0]
        * own.standard_errors[:, 0]
        / (ITEM_SD_SHARE * plan.spread[0]),
    )
    learnt = own.standard_errors[:, 0] < 0.7 * ITEM_SD_SHARE * plan.spread[0]
    elasticity = elasticity if changes.any() else np.full(len(changes), np.nan)
    return {
        "item": np.unique(view.item),
        "elasticity": elasticity,
        "elasticity_low": elasticity - 1.96 * error,
        "elasticity_high": elasticity + 1.96 * error,
        "uplift_at_10_percent_off": 0.9**elasticity - 1,
        "price_changes": changes.astype(int),
        "evidence": np.where(learnt, "own_prices", "category" if changes.any() else "none"),
    }
