"""The loops of the `crowding` model over pairs of items. They visit only the listed ones.

In both, `similarity` has shape (nest, item, item). `pull` has shape (nest, store, item): a nest's
strength over the item's nest sum. A shopper who misses item k turns to item j with the chance
`attraction[j]` times the sum over nests of `pull[k] * similarity[k, j]`.
"""

import numpy as np

from retail_spark.arrays import Array
from retail_spark.compiled import compiled


@compiled
def single_delistings(
    similarity: Array,
    strengths: Array,
    sums: Array,
    attraction: Array,
    units: Array,
    current: Array,
    unit_value: Array,
    weight: float,
) -> tuple[Array, Array]:
    """The rates of the listed pairs in order, of shape (pair,), and totals of (3, store, item).

    The totals are of the second-choice rates, of the counterfactual ones, and of the blended rates
    times the receiver's `unit_value`. `weight` is that of the second choice in the blend.
    `strengths` has shape (store, nest), `sums` (nest, store, item), and the rest (store, item).
    """
    nest_count, store_count, item_count = sums.shape
    rates = np.empty(store_count * item_count * (item_count - 1))
    totals = np.zeros((3, store_count, item_count))
    second_choice = np.empty(item_count)
    growth = np.empty(item_count)
    pair = 0
    for store in range(store_count):
        listed = np.nonzero(current[store])[0]
        for item in listed:
            own = attraction[store, item]
            for other in listed:
                second_choice[other] = 0.0
                growth[other] = 1.0
            for nest in range(nest_count):
                strength = strengths[store, nest]
                pull = strength / sums[nest, store, item]
                # The members of a nominal nest all lose the same share, so the power is reused.
                last_share = 0.0
                factor = 1.0
                for other in listed:
                    alike = similarity[nest, item, other]
                    if alike > 0:
                        second_choice[other] += pull * alike * attraction[store, other]
                        share = own * alike / sums[nest, store, other]
                        if share != last_share:
                            factor = max(1 - share, 1e-12) ** -strength
                            last_share = share
                        growth[other] *= factor
            gained = 0.0
            for other in listed:
                if other != item:
                    gained += units[store, other] * (growth[other] - 1)
            # The others cannot gain more than the item sold.
            per_unit = 1 / max(units[store, item], gained) if units[store, item] > 0 else 0.0
            per_leaver = 1 / (1 - second_choice[item])
            for other in listed:
                if other != item:
                    chosen = second_choice[other] * per_leaver
                    counterfactual = units[store, other] * (growth[other] - 1) * per_unit
                    rates[pair] = weight * chosen + (1 - weight) * counterfactual
                    totals[0, store, item] += chosen
                    totals[1, store, item] += counterfactual
                    totals[2, store, item] += rates[pair] * unit_value[store, other]
                    pair += 1
    return rates[:pair], totals


@compiled
def turning_shoppers(similarity: Array, pull: Array, attraction: Array, given_up: Array) -> Array:
    """Shape (store, item), like `attraction` and `given_up`: how many shoppers miss each item.

    They are those who wanted it, `given_up`, and those who turned to it from another missing item.
    That is a linear system. Its diagonal dominates, so the elimination needs no pivoting.
    """
    nest_count, store_count, item_count = pull.shape
    turning = given_up.copy()
    system = np.empty((item_count, item_count + 1))
    for store in range(store_count):
        missing = np.nonzero(given_up[store])[0]
        count = len(missing)
        for row in range(count):
            to_item = missing[row]
            for column in range(count):
                item = missing[column]
                chance = 0.0
                for nest in range(nest_count):
                    chance += pull[nest, store, item] * similarity[nest, to_item, item]
                system[row, column] = -chance * attraction[store, to_item]
            system[row, row] += 1
            system[row, count] = given_up[store, to_item]
        for pivot in range(count):
            above = system[pivot, pivot + 1 : count + 1]
            for row in range(pivot + 1, count):
                multiple = system[row, pivot] / system[pivot, pivot]
                below = system[row, pivot + 1 : count + 1]
                for column in range(len(below)):
                    below[column] -= multiple * above[column]
        for row in range(count - 1, -1, -1):
            rest = system[row, count]
            for column in range(row + 1, count):
                rest -= system[row, column] * turning[store, missing[column]]
            turning[store, missing[row]] = rest / system[row, row]
    return turning
