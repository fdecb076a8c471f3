"""One category at one horizon: train, test on later periods, and keep the best network."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from retail_spark.effects.lift import ItemCoefficients
from retail_spark.options.shares import SharesOptions
from retail_spark.problems import Notes
from retail_spark.series.view import View
from retail_spark.shares import diagnostics, network, selection
from retail_spark.shares.constants import REFIT_MIN_PERIODS, REFIT_WEEKS
from retail_spark.shares.markets import Markets, fit_effects, past_markets

Records = list[dict[str, Any]]


@dataclass(frozen=True)
class Cutoff:
    """The history, cut where the forecast of period `start` was made, `horizon` periods earlier."""

    start: int
    horizon: int
    # What had been learnt and seen by then.
    effects: ItemCoefficients
    past: Markets
    # The markets from `start` on.
    later: Markets


def cut_history(view: View, horizon: int, start: int) -> Cutoff:
    """Nothing after period `start - horizon` reaches the effects, or the past markets."""
    effects = fit_effects(view, known_periods=start - horizon + 1)
    # A sample of whole stores can overshoot its limit, so twice that is allowed here.
    markets = past_markets(view, effects, horizon, max_slots=2 * selection.MOST_PLACES)
    return Cutoff(
        start=start,
        horizon=horizon,
        effects=effects,
        past=markets.take(markets.period <= start - horizon),
        later=markets.take(markets.period >= start),
    )


def run_trial(
    view: View, horizon: int, test_start: int, options: SharesOptions, notes: Notes
) -> dict[str, Records]:
    """Rows of `TEST_ERRORS`; and for the best network that did not collapse, of `SHARE_DEPENDENCE`,
    `SHARE_CONTRACTION` and, at the longest horizon, `STATES`. They lack category and horizon."""
    category = view.category[0]
    first = cut_history(view, horizon, test_start)
    split = selection.split_by_time(first.past)
    if split is None or not len(first.later):
        notes.warn("shares", category, "Too little history to train on; recent shares are used.")
        return {}
    trained = selection.Candidates.tune(view, split, options.only(horizon))
    tested, errors = _backtest(trained, view, first, options)
    collapsed = list(dict.fromkeys(row["model"] for row in errors if np.isnan(row["error"])))
    ranked = selection.rank_networks(trained.networks, split.validation)
    usable = {name: tested.networks[name] for name in ranked if name not in collapsed}

    state = None
    if usable and horizon == options.horizons[-1]:
        collapsed_late, state = _final_update(usable, view, horizon, options)
        collapsed += collapsed_late
    for name in collapsed:
        message = f"{name} collapsed to zero at horizon {horizon}, and is not used."
        notes.warn("shares", category, message)
    best = next((name for name in usable if name not in collapsed), None)
    if best is None:
        return {"errors": errors}

    model = trained.networks[best]
    dependence = diagnostics.partial_dependence(model, split.training, first.later)
    results = {
        "errors": errors,
        "share_dependence": [{**point, "model": best} for point in dependence],
        "share_contraction": [{**diagnostics.contraction(model, view, first.later), "model": best}],
    }
    if state is not None:
        results["states"] = [{"state": state, "model": best}]
    return results


def _backtest(
    candidates: selection.Candidates, view: View, first: Cutoff, options: SharesOptions
) -> tuple[selection.Candidates, Records]:
    """Score every model from `first` on, updating each at intervals with what was known by then.

    Returns the models as last updated, and their errors. A collapsed network's error is NaN.
    """
    interval = options.refit or view.calendar.weeks(REFIT_WEEKS, least=REFIT_MIN_PERIODS)
    errors = []
    for start in range(first.start, view.past, interval):
        cutoff = first if start == first.start else cut_history(view, first.horizon, start)
        test = cutoff.later.take(cutoff.later.period < start + interval)
        if not len(test):
            continue
        candidates = candidates.updated(cutoff.past)
        for name, predict in candidates.predictors(view, cutoff.past).items():
            shares = predict(test)
            error, actual = selection.wape_sums(shares, test)
            model = candidates.networks.get(name)
            if model and network.has_collapsed(shares, model.scale):
                error = np.nan
            errors.append({"model": name, "error": error, "actual": actual})
    return candidates, errors


def _final_update(
    networks: dict[str, network.ShareModel], view: View, horizon: int, options: SharesOptions
) -> tuple[list[str], bytes | None]:
    """Update the networks on the whole history, in order, until one does not collapse.

    Returns the names of those that did, and the pickled state of the one that did not.
    """
    whole = cut_history(view, horizon, start=view.past + horizon - 1)
    collapsed: list[str] = []
    for name, model in networks.items():
        final = network.update(model, whole.past, options.seed)
        if not network.has_collapsed(final.predict(whole.past), final.scale):
            return collapsed, pickle.dumps((final, whole.effects))
        collapsed.append(name)
    return collapsed, None
