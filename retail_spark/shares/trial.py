"""One category at one horizon: train, test on later periods, and keep the best network."""

import pickle
from typing import Any

import numpy as np

from retail_spark.arrays import fill_nan, group_sum, label_codes, safe_divide
from retail_spark.effects.lift import Effects
from retail_spark.options.shares import SharesOptions
from retail_spark.problems import Notes
from retail_spark.series.view import View
from retail_spark.shares import network, selection
from retail_spark.shares.markets import Markets, fit_effects, past_markets

Records = list[dict[str, Any]]


def run_trial(
    view: View, horizon: int, test_start: int, options: SharesOptions, notes: Notes
) -> dict[str, Records]:
    category = view.category[0]
    _, past, test = _as_of(view, horizon, test_start)
    split = selection.split_by_time(past)
    if split is None or not len(test):
        notes.warn("shares", category, "Too little history to train on; recent shares are used.")
        return {}
    field = selection.Field.choose(view, split, options)
    tested, errors = _test(field, view, horizon, test_start, (past, test), options)
    collapsed = list(dict.fromkeys(row["model"] for row in errors if np.isnan(row["error"])))
    ranked = selection.ranked(field.networks, split.validation, options.scale)
    sound = {name: tested.networks[name] for name in ranked if name not in collapsed}
    results: dict[str, Records] = {}
    if sound and horizon == options.horizons[-1]:
        failed, results = _catch_up(sound, view, horizon, options)
        collapsed += failed
    for name in collapsed:
        message = f"{name} collapsed to zero at horizon {horizon}, and is not used."
        notes.warn("shares", category, message)
    if (best := next((name for name in sound if name not in collapsed), None)) is None:
        return {"errors": errors}
    results |= _inspect(field.networks[best], view, split.training, test)
    named = {name: [{**row, "model": best} for row in rows] for name, rows in results.items()}
    return {"errors": errors, **named}


def _catch_up(
    networks: dict[str, network.ShareModel], view: View, horizon: int, options: SharesOptions
) -> tuple[list[str], dict[str, Records]]:
    """Those that collapse on the whole history, and the state of the first that does not."""
    effects, everything, _ = _as_of(view, horizon, view.past + horizon - 1)
    collapsed: list[str] = []
    for name, model in networks.items():
        final = network.update(model, everything, options.seed)
        if not network.has_collapsed(final.predict(everything), options.scale):
            return collapsed, {"states": [{"state": pickle.dumps((final, effects))}]}
        collapsed.append(name)
    return collapsed, {}


def _as_of(view: View, horizon: int, start: int) -> tuple[Effects, Markets, Markets]:
    """What had been learnt and seen when period `start` was forecast, and the markets from it on.
    That forecast is made `horizon` periods early."""
    effects = fit_effects(view, start - horizon + 1)
    markets = past_markets(view, effects, horizon, selection.MOST_PLACES * 2)
    past = markets.period <= start - horizon
    later = markets.period >= start
    return effects, markets.take(past), markets.take(later)


def _test(
    field: selection.Field,
    view: View,
    horizon: int,
    test_start: int,
    first: tuple[Markets, Markets],
    options: SharesOptions,
) -> tuple[selection.Field, Records]:
    """Every entrant catches up with the past at each refit. A collapsed network's error is NaN."""
    every = options.refit or view.calendar.weeks(13, least=3)
    errors = []
    for start in range(test_start, view.past, every):
        past, later = first if start == test_start else _as_of(view, horizon, start)[1:]
        if not len(test := later.take(later.period < start + every)):
            continue
        field = field.updated(past)
        for name, predict in field.predictors(view, past).items():
            error, actual = selection.share_errors(shares := predict(test), test)
            if name in field.networks and network.has_collapsed(shares, options.scale):
                error = np.nan
            errors.append({"model": name, "error": error, "actual": actual})
    return field, errors


def _inspect(
    model: network.ShareModel, view: View, training: Markets, test: Markets
) -> dict[str, Records]:
    """Lemma 1 asks for 3 * tau * tau_s < 1; tau_s is the largest rise in a market's total."""
    totals = group_sum(fill_nan(view.y), label_codes(view.market))
    tau = network.steepest_slope(model, test)
    tau_s = safe_divide(totals[:, 1:], totals[:, :-1], 0).max()
    rho = 3 * tau * tau_s
    return {
        "share_dependence": [
            {"covariate": name, "value": value, "weight": weight}
            for name, value, weight in network.partial_dependence(model, training, test)
        ],
        "share_contraction": [{"tau": tau, "tau_s": tau_s, "rho": rho, "holds": rho < 1}],
    }
