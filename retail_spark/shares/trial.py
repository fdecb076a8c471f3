"""One category at one horizon: train, test on later periods, and keep the best network."""

import pickle
from typing import Any

import numpy as np

from retail_spark.arrays import codes, group_sum, known, ratio
from retail_spark.forecast.lift import Effects
from retail_spark.forecast.view import View
from retail_spark.options.shares import SharesOptions
from retail_spark.problems import Notes
from retail_spark.shares import contest, network
from retail_spark.shares.markets import Markets, fit_effects, past_markets

Records = list[dict[str, Any]]


def run_trial(
    view: View, horizon: int, test_start: int, options: SharesOptions, notes: Notes
) -> dict[str, Records]:
    category = view.category[0]
    _, past, test = _as_of(view, horizon, test_start)
    split = contest.split_by_time(past)
    if split is None or not len(test):
        notes.warn("shares", category, "Too little history to train on; recent shares are used.")
        return {}
    field = contest.Field.choose(view, split, options)
    best = contest.champion(field.networks, split.validation, options.scale)
    tested, errors = _test(field, view, horizon, test_start, options)
    for name in dict.fromkeys(row["model"] for row in errors if np.isnan(row["error"])):
        message = f"{name} collapsed to zero at horizon {horizon}, and is not used."
        notes.warn("shares", category, message)
        best = None if name == best else best
    if best is None:
        return {"errors": errors}
    results = _inspect(field.networks[best], view, split.training, test)
    if horizon == options.horizons[-1]:
        effects, everything, _ = _as_of(view, horizon, view.past + horizon - 1)
        final = network.update(tested.networks[best], everything, options.seed)
        if not network.has_collapsed(final.predict(everything), options.scale):
            results["states"] = [{"state": pickle.dumps((final, effects))}]
    named = {name: [{**row, "model": best} for row in rows] for name, rows in results.items()}
    return {"errors": errors, **named}


def _as_of(view: View, horizon: int, start: int) -> tuple[Effects, Markets, Markets]:
    """What had been learnt and seen when period `start` was forecast, and the markets from it on.
    That forecast is made `horizon` periods early."""
    effects = fit_effects(view, start - horizon + 1)
    markets = past_markets(view, effects, horizon, contest.MOST_PLACES * 2)
    past, later = markets.period <= start - horizon, markets.period >= start
    return effects, markets.take(past), markets.take(later)


def _test(
    field: contest.Field, view: View, horizon: int, test_start: int, options: SharesOptions
) -> tuple[contest.Field, Records]:
    """Every entrant catches up with the past at each refit. A collapsed network's error is NaN."""
    every, errors = options.refit or view.calendar.weeks(13, least=3), []
    for start in range(test_start, view.past, every):
        _, past, later = _as_of(view, horizon, start)
        if not len(test := later.take(later.period < start + every)):
            continue
        field = field.updated(past)
        for name, predict in field.predictors(view, past).items():
            error, actual = contest.error_sums(shares := predict(test), test)
            if name in field.networks and network.has_collapsed(shares, options.scale):
                error = np.nan
            errors.append({"model": name, "error": error, "actual": actual})
    return field, errors


def _inspect(
    model: network.ShareModel, view: View, training: Markets, test: Markets
) -> dict[str, Records]:
    """Lemma 1 asks for 3 * tau * tau_s < 1; tau_s is the largest rise in a market's total."""
    totals = group_sum(known(view.y), codes(view.market))
    tau, tau_s = network.steepest_slope(model, test), ratio(totals[:, 1:], totals[:, :-1], 0).max()
    rho = 3 * tau * tau_s
    return {
        "share_dependence": [
            {"covariate": name, "value": value, "weight": weight}
            for name, value, weight in network.partial_dependence(model, training, test)
        ],
        "share_contraction": [{"tau": tau, "tau_s": tau_s, "rho": rho, "holds": rho < 1}],
    }
