import numpy as np
import pandas as pd
import pytest

from retail_spark.panel.attributes import Attribute, parse_attributes, parse_size
from retail_spark.transference.model.loglog import paper_rates, similarity_scores
from tests.transference.examples import PAPER_BRAND, PAPER_WEIGHT

# The paper's Table 1: the third UPC is absent in week 1.
WEEKS = np.array([[1, 1, 0, 1], [1, 1, 1, 1], [1, 1, 1, 1]], dtype=bool)


def test_the_papers_table_3():
    assert similarity_scores(PAPER_BRAND, WEEKS)[:, 0] == pytest.approx([1 / 3, 0.25, 0.25])


def test_the_papers_table_5():
    assert similarity_scores(PAPER_WEIGHT, WEEKS)[:, 0] == pytest.approx([1 / 6, 0.25, 0.25])


def test_metric_scores_equal_equation_3b_written_out():
    rng = np.random.default_rng(0)
    values = rng.integers(1, 6, 9) * 1.0
    shelves = rng.random((20, 9)) < 0.7
    all_scores = similarity_scores(Attribute("size", metric=True, values=values), shelves)
    for scores, shelf in zip(all_scores, shelves, strict=True):
        on = values[shelf]
        for k, value in enumerate(on):
            alike = [
                1 - ((min(value, other) <= on) & (on <= max(value, other))).mean()
                for other in np.delete(on, k)
            ]
            assert scores[shelf][k] == pytest.approx(np.mean(alike))


def test_equations_5_6_and_7():
    def rates(before, after):
        before = np.array([before], dtype=float)
        after = np.array([after], dtype=float)
        found = paper_rates(before, after, deleted=after == 0, added=before == 0)
        return {name: values[0] for name, values in found.items()}

    assert rates([100, 50], [0, 80])["walkoff"][0] == pytest.approx(0.7)
    assert rates([0, 50], [40, 40])["incrementality"][0] == pytest.approx(0.75)
    mixed = rates([100, 50, 0], [0, 60, 40])
    assert mixed["cannibalised"] == pytest.approx([0, 0.25, 0])
    assert mixed["transferred"] == pytest.approx([0, 0.1, 0.3])
    assert (mixed["walkoff"][0], mixed["incrementality"][0]) == pytest.approx((0.6, 0.45))


def test_sizes_become_comparable_and_codes_stay_nominal():
    sizes = ["1.5 LT", "500 ML", "15 OZ", "6 x 330ml", "1,5 l", "2 lbs"]
    assert [parse_size(size) for size in sizes] == pytest.approx(
        [1500, 500, 425.24, 1980, 1500, 907.18], abs=0.01
    )
    kinds = parse_attributes(
        pd.DataFrame({"size": sizes[:2], "flavour": ["7 up", "cola"], "colour_id": ["1", "2"]})
    )
    assert [each.metric for each in kinds] == [True, False, False]
