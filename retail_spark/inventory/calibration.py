"""Set each class's service by what the rule achieved before each review.

Paths are never quite the truth, orders come in whole units, and a unit left over serves later
cycles. So the rule is replayed with its score shifted by each of a few amounts, and a review takes
the shift that had met the target, or cost least, up to then.
"""

import numpy as np
from scipy import special

from retail_spark.arrays import Array
from retail_spark.inventory.rule import CLASSES
from retail_spark.inventory.simulate import Replay, running_cost

SHIFTS = np.array([-1.5, -1.0, -0.6, -0.3, 0.0, 0.3, 0.7, 1.3])
# Cycles of evidence at which a class's own shift is half believed.
CAUTION = 40
# With no evidence. Under `cost` the newsvendor's level is known to be too high.
USUAL_SHIFT = {"cycle_service": 0.0, "fill_rate": 0.0, "cost": -0.25}
TALLIES = ("cycles", "asked", "achieved", "whole", "cost")


def tallies(replay: Replay, target: str) -> Array:
    """TALLIES x period x class, each cycle in the period after its last."""
    found = replay.by_order()
    terms = replay.stock.terms
    whole = found["demand"] if target == "fill_rate" else 1.0
    achieved = (
        found["demand"] - found["lost_units"] if target == "fill_rate" else found["cycles_served"]
    )
    periods = len(replay.demand) + 1
    cost = running_cost(found, terms)
    cell = (np.minimum(found["ends"], periods - 1) * CLASSES + replay.classes).ravel()
    parts = 1.0, terms.service * whole, achieved, whole, cost
    return np.array(
        [np.bincount(cell, (found["cycles"] * part).ravel(), periods * CLASSES) for part in parts]
    ).reshape(-1, periods, CLASSES)


def choose_shifts(trials: Array, target: str) -> Array:
    """period x class, from SHIFTS x TALLIES x period x class."""
    so_far = np.cumsum(trials, axis=2)
    shifts = np.empty(so_far.shape[2:])
    for period in range(len(shifts)):
        usual = _believed(so_far[:, :, period].sum(-1), target, USUAL_SHIFT[target])
        shifts[period] = [
            _believed(own, target, usual) for own in np.moveaxis(so_far[:, :, period], -1, 0)
        ]
    return shifts


def _believed(trials: Array, target: str, otherwise: float) -> float:
    cycles, asked, achieved, whole, cost = trials.T
    if not (cycles[0] and whole[0]):
        return otherwise
    best = (
        _cheapest(cost)
        if target == "cost"
        else _meeting(achieved / whole, asked[0] / whole[0], cycles[0])
    )
    # Only the cycles that fall short say where a high target lies.
    evidence = cycles[0] * (0.1 if target == "cost" else min(1 - asked[0] / whole[0], 0.5) * 10)
    return float(otherwise + (best - otherwise) * evidence / (evidence + CAUTION))


def _cheapest(cost: Array) -> float:
    """The lowest point of a parabola through the trials around the cheapest."""
    if np.ptp(cost) == 0:
        return 0.0
    best = int(np.argmin(cost))
    near = slice(max(best - 2, 0), best + 3)
    fine = np.linspace(SHIFTS[near][0], SHIFTS[near][-1], 50)
    return float(fine[np.argmin(np.polyval(np.polyfit(SHIFTS[near], cost[near], 2), fine))])


def _meeting(service: Array, asked: float, cycles: float) -> float:
    scores = special.ndtri(np.clip(np.maximum.accumulate(service), 0.01, 1 - 0.5 / (cycles + 1)))
    # Of shifts that do equally well, the one nearest to none.
    return float(np.interp(special.ndtri(asked), scores + 0.02 * SHIFTS, SHIFTS))
