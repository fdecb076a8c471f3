import numpy as np
from numpy.testing import assert_array_equal

from retail_spark.panel.shelf import in_range, shelf_sales
from retail_spark.panel.usual import fill_usual

NAN = np.nan


def read(units, silent=()):
    units = np.array([units], dtype=float)
    return shelf_sales(units, np.isin(np.arange(units.shape[1]), silent)[None], year=52)[0]


def test_a_short_gap_is_a_zero_and_nothing_slides():
    assert_array_equal(read([NAN, 3, 2, NAN, 4]), [NAN, 3, 2, 0, 4])


def test_the_same_gap_is_off_the_shelf_for_a_fast_seller_and_zeros_for_a_slow_one():
    gap = [NAN] * 6
    assert np.isnan(read([30] * 20 + gap + [30])[20:26]).all()
    assert (read([1, NAN, NAN, NAN] * 5 + gap + [1])[20:26] == 0).all()


def test_one_long_absence_does_not_hide_the_next():
    assert np.isnan(read([9] * 20 + [NAN] * 25 + [9] * 5 + [NAN] * 5)[-5:]).all()


def test_a_silent_store_is_unknown_not_zero():
    assert_array_equal(read([2, 2, NAN, NAN, 2], silent=[2]), [2, 2, NAN, 0, 2])


def test_a_brief_absence_or_silence_keeps_an_item_in_range_and_a_long_one_does_not():
    sales = np.array(
        [[5] * 8 + [NAN] * 2, [5] * 4 + [NAN] * 6, [5] * 4 + [NAN] * 6, [5] + [NAN] * 9]
    )
    silent = np.isnan(sales) & np.array([[False], [False], [True], [True]])
    assert in_range(sales, silent, grace=4, closed_after=8).tolist() == [True, False, True, False]


def test_a_missing_price_is_the_regular_one_not_the_last_promotion():
    assert_array_equal(
        fill_usual(np.array([[NAN, 2, 2, 2, 1, NAN, NAN]]), window=13, quantile=0.75),
        [[2, 2, 2, 2, 1, 2, 2]],
    )
