"""Correct each class's service level by what the rule achieved before each review.

Simulated paths are never quite the truth, orders come in whole units, and a unit left over serves
later cycles. So the rule is replayed with its z-score shifted by each of TRIAL_SHIFTS, and a review
takes the shift that had met the target, or cost least, up to then.
"""

import numpy as np
from scipy import special

from retail_spark.arrays import Array
from retail_spark.inventory import constants
from retail_spark.inventory.constants import CLASS_COUNT, TRIAL_SHIFTS
from retail_spark.inventory.simulate import Simulation, running_cost

# What is summed over the completed cycles of a trial. Service is `achieved` over `possible`, and
# the target is `asked` over `possible`. Those count units under `fill_rate`, and otherwise cycles.
TALLIES = ("cycles", "asked", "achieved", "possible", "cost")


def tally_cycles(replay: Simulation, target: str, chosen: Array | bool = True) -> Array:
    """TALLIES x period x class, over the series in the mask `chosen`. A cycle is counted in the
    period after its last, when its outcome is known, so there is one period more than the replay
    has."""
    by_order = replay.by_order()
    terms = replay.stock.terms
    possible: Array | float = 1.0
    achieved = by_order["cycles_served"]
    if target == "fill_rate":
        possible = by_order["demand"]
        achieved = by_order["demand"] - by_order["lost_units"]
    figures = (1.0, terms.service * possible, achieved, possible, running_cost(by_order, terms))

    periods = len(replay.demand) + 1
    known_in = np.minimum(replay.cycle_ends(), periods - 1)
    cell = (known_in * CLASS_COUNT + replay.classes).ravel()
    counted = by_order["cycles"] * replay.is_calibrated * chosen
    sums = [
        np.bincount(cell, (counted * figure).ravel(), minlength=periods * CLASS_COUNT)
        for figure in figures
    ]
    return np.array(sums).reshape(-1, periods, CLASS_COUNT)


def choose_shifts(trials: Array, target: str) -> Array:
    """The shifts to use, period x class, from `trials`: TRIAL_SHIFTS x TALLIES x period x class.

    Each class is shrunk toward the shift of all classes together, and that toward the prior.
    """
    so_far = np.cumsum(trials, axis=2)
    shifts = np.empty(so_far.shape[2:])
    for period in range(len(shifts)):
        known = so_far[:, :, period]
        pooled = _shrunk_shift(known.sum(-1), target, prior=constants.PRIOR_SHIFT[target])
        by_class = np.moveaxis(known, -1, 0)
        shifts[period] = [_shrunk_shift(tallies, target, prior=pooled) for tallies in by_class]
    return shifts


def _shrunk_shift(tallies: Array, target: str, prior: float) -> float:
    """The best shift by `tallies`, TRIAL_SHIFTS x TALLIES, trusted as far as its evidence goes."""
    cycles, asked, achieved, possible, cost = tallies.T
    # `cycles`, `asked` and `possible` are the same in every trial.
    if not (cycles[0] and possible[0]):
        return prior
    if target == "cost":
        best = _cheapest_shift(cost)
        evidence_per_cycle = constants.EVIDENCE_PER_COST_CYCLE
    else:
        service = asked[0] / possible[0]
        best = _shift_for_service(achieved / possible, service, cycles[0])
        miss_rate = min(1 - service, constants.MAX_MISS_RATE)
        evidence_per_cycle = miss_rate * constants.EVIDENCE_PER_MISS
    evidence = cycles[0] * evidence_per_cycle
    return float(prior + (best - prior) * evidence / (evidence + constants.PRIOR_CYCLES))


def _cheapest_shift(cost: Array) -> float:
    """The lowest point of a parabola through the trials around the cheapest. `cost` is by trial."""
    if np.ptp(cost) == 0:
        return 0.0
    cheapest = int(np.argmin(cost))
    neighbours = constants.PARABOLA_NEIGHBOURS
    near = slice(max(cheapest - neighbours, 0), cheapest + neighbours + 1)
    shifts = TRIAL_SHIFTS[near]
    parabola = np.polyfit(shifts, cost[near], deg=2)
    grid = np.linspace(shifts[0], shifts[-1], constants.PARABOLA_POINTS)
    return float(grid[np.argmin(np.polyval(parabola, grid))])


def _shift_for_service(achieved: Array, target: float, cycles: float) -> float:
    """Interpolate the shift that meets `target`, from the service `achieved` in each trial."""
    # A trial with no stock-out counts as having had about half of one.
    best_provable = 1 - 0.5 / (cycles + 1)
    rising = np.clip(np.maximum.accumulate(achieved), constants.MIN_SERVICE, best_provable)
    achieved_z = special.ndtri(rising) + constants.TIE_BREAK_SLOPE * TRIAL_SHIFTS
    return float(np.interp(special.ndtri(target), achieved_z, TRIAL_SHIFTS))
