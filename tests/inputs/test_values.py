from pyspark.sql import functions as F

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


def test_numbers_as_people_write_them(spark):
    cells = spark.createDataFrame([row[:2] for row in NUMBERS], "cell string, mark string")
    read = cells.select("*", values.as_number(F.col("cell"), "string", F.col("mark")))
    assert [tuple(row) for row in read.collect()] == NUMBERS


def test_ids_lose_only_padding_and_a_float_suffix(spark):
    cells = spark.createDataFrame(
        [(" 007\u00a0", 88491212971.0), ('="007"', 1.5), ("  ", None)], "a string, b double"
    )
    read = cells.select(values.as_text(F.col("a"), "string"), values.as_text(F.col("b"), "double"))
    assert [tuple(row) for row in read.collect()] == [
        ("007", "88491212971"),
        ("007", "1.5"),
        (None, None),
    ]
