"""Walk-off from delistings that are seen only as gaps in the sales, where the truth is known."""

import numpy as np
import pandas as pd
import pytest

from retail_spark.transference.fit.absence_evidence import AbsenceEvidence
from retail_spark.transference.measure.absences import measure_absences
from tests import made
from tests.transference.examples import shelves_of

SHAPE = (60, 20, 104)


def measured(kind, rate, recapture):
    rng = np.random.default_rng(0)
    week = np.arange(SHAPE[2])
    per_listing = (*SHAPE[:2], 1)
    usual = rate * rng.lognormal(0, 0.8, (SHAPE[1], 1)) * rng.lognormal(0, 0.4, per_listing)
    since = week - rng.integers(30, SHAPE[2], per_listing)
    leaves = rng.random(per_listing) < 0.3
    absent = leaves & (since >= 0)
    if kind == "fading":
        usual = usual * np.where(leaves, np.clip(-since / 12, 0.3, 1), 1)
    if kind == "seasonal":
        item = np.arange(SHAPE[1])[:, None]
        season = np.sin(2 * np.pi * week / 52 + np.pi * (item % 2))
        usual = usual * np.exp(season)
        absent = (item < 6) & (season < rng.uniform(-0.7, -0.1, per_listing))
    usual = np.broadcast_to(usual, SHAPE)
    absent_share = (usual * absent).sum(1, keepdims=True) / usual.sum(1, keepdims=True)
    units = rng.poisson(usual * ~absent / (1 - recapture * absent_share))
    shelves = shelves_of(made.block(units.reshape(-1, SHAPE[2]), stores=SHAPE[0]))
    found = measure_absences(shelves, np.zeros((SHAPE[0], SHAPE[2])), window=8, level_periods=13)
    return AbsenceEvidence.from_measurements(pd.DataFrame(found).assign(community="c")).of("c").own


@pytest.mark.parametrize(("kind", "rate"), [("steady", 1.5), ("seasonal", 10), ("fading", 10)])
def test_nothing_is_measured_where_nothing_moved(kind, rate):
    found = measured(kind, rate, recapture=0)
    assert abs(found.mean) < 2 * found.variance**0.5 < 0.3


def test_what_moved_is_measured():
    assert measured("steady", 10, recapture=0.4).mean == pytest.approx(0.38, abs=0.08)
