from pathlib import Path

import pandas as pd

from retail_spark.forecast.published_tables import QUANTILES
from retail_spark.pipeline.data_dictionary import data_dictionary
from retail_spark.pipeline.tables import PUBLISHED_BY_TOPIC
from tests.promises import surface

DECLARED = {
    schema.name: schema.expand(QUANTILES, ["q10", "q50", "q90"])
    for schemas in PUBLISHED_BY_TOPIC.values()
    for schema in schemas
}


def test_the_page_is_current():
    page = Path(__file__).parents[2] / "docs/data-dictionary.md"
    assert page.read_text() == data_dictionary(), "Run scripts/data-dictionary."


def test_the_tables_that_jobs_write_are_the_declared_ones(every_table):
    written = surface.tables(every_table)
    assert set(written) == set(DECLARED)
    for name, columns in written.items():
        found = [(column, surface.type_name(kind)) for column, kind in columns]
        assert found == list(DECLARED[name].items()), name


def test_no_two_rows_of_a_table_share_its_key(every_table):
    for name, schema in DECLARED.items():
        if schema.key:
            assert not pd.read_parquet(every_table / name).duplicated(list(schema.key)).any(), name
