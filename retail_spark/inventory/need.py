"""How much an order must bring, on each of many paths that demand may take."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from retail_spark.arrays import Array
from retail_spark.inventory.terms import Terms, reach


@dataclass(frozen=True)
class Need:
    """series x paths, each series' sorted from the least."""

    # What the order's cycle would lose without it; if nothing, minus what would be left over.
    cycle: Array
    # What of it would be sold before it spoils. None if nothing spoils so soon.
    life: Array | None
    # For each series, the mean stock when it arrives, and the mean demand of its cycle.
    left: Array
    demand: Array


def find_need(paths: Array, arrived: Array, expired: Array, cycle: Array, terms: Terms) -> Need:
    """`paths` is step x series x path; `arrived` and `expired` are from `Stock.ahead`.

    Sales lost before the order arrives use up no stock, and what is left by then serves its cycle.
    """
    size = paths.shape[1:]
    gone, lost, wanted, spare = (np.zeros(size, dtype=np.float32) for _ in range(4))
    perishes = reach(cycle, terms.lead_time, terms.shelf_life) >= terms.lead_time + terms.shelf_life
    left, demand = np.zeros((2, size[0]))
    for step, asked in enumerate(paths):
        age = step - terms.lead_time
        supply = arrived[:, step, None].astype(np.float32)
        if (age == 0).any():
            left = np.where(age == 0, arrived[:, step] - gone.mean(1), left)
        gone += asked
        short = np.maximum(gone - supply, 0)
        gone -= short
        fresh = (age >= 0) & (age < terms.shelf_life)
        if (serving := fresh & (age < cycle)).any():
            lost += short * serving[:, None]
            demand += asked.mean(1) * serving
            spare = np.where(serving[:, None], supply - gone, spare)
        if perishes.any():
            wanted += short * fresh[:, None]
        if expired[:, step].max() > 0:
            np.maximum(gone, expired[:, step, None].astype(np.float32), out=gone)
    life = (
        np.sort(np.where(perishes[:, None], wanted, np.float32(1e30)), axis=1)
        if perishes.any()
        else None
    )
    return Need(
        np.sort(np.where(lost > 0, lost, -spare), axis=1), life, np.maximum(left, 0), demand
    )


def at_score(ordered: Array, score: Array) -> Array:
    """Each series' quantile at this normal score. Beyond the paths it goes on in a straight
    line."""
    count = ordered.shape[1]
    rows = np.arange(len(ordered))
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    place = np.interp(score, scores, np.arange(count))
    below = np.minimum(place.astype(int), count - 2)
    low = ordered[rows, below]
    high = ordered[rows, below + 1]
    tail = count * 7 // 8
    slope = (ordered[:, -1] - ordered[:, tail]) / (scores[-1] - scores[tail])
    return np.asarray(
        low + (high - low) * (place - below) + slope * np.maximum(score - scores[-1], 0)
    )


def at_shortage(ordered: Array, allowed: Array) -> Array:
    """The order that leaves this much demand unserved, on average."""
    count = ordered.shape[1]
    beyond = np.cumsum(ordered[:, ::-1], axis=1, dtype=float)
    # With the k largest needs unmet in part, the order is their sum less the shortage, over k.
    return np.asarray(((beyond - count * allowed[:, None]) / np.arange(1, count + 1)).max(1))
