import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.inputs import values

NUMBERS = [
    ("3.0", None, 3.0),
    ("1,234.50", None, 1234.5),
    ("1.234,50", None, 1234.5),
    ("$1.99", ".", 1.99),
    ("1,99 \u20ac", ",", 1.99),
    ("EUR 1 234,5", ",", 1234.5),
    ("1,234", ".", 1234.0),
    ("1,234", ",", 1.234),
    ("1.234", ",", 1234.0),
    ("0,125", None, 0.125),
    ("1,234", None, None),
    ("(5)", ".", -5.0),
    ("5-", ".", -5.0),
    ("15%", ".", 0.15),
    ("1e3", ".", 1000.0),
    ("\uff11\uff0e\uff15", ".", 1.5),
    ("YES", ".", 1.0),
    ("1,2,3", ".", None),
    ("Infinity", ".", None),
    ("abc", ".", None),
    ("", ".", None),
]


def test_numbers_as_people_write_them():
    for cell, mark, number in NUMBERS:
        [found] = values.as_number(pa.chunked_array([[cell]]), mark)[0]
        assert (None if np.isnan(found) else found) == number, cell


def test_ids_lose_only_padding_and_a_float_suffix():
    def read(*cells):
        return [None if pd.isna(t) else t for t in values.as_text(pa.chunked_array([cells]))]

    assert read(" 007\u00a0", '="007"', "  ") == ["007", "007", None]
    assert read(88491212971.0, 1.5, None) == ["88491212971", "1.5", None]
