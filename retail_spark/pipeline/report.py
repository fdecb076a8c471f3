"""The job `report`."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from retail_spark.engine.dataset import Tables
from retail_spark.errors import InputError
from retail_spark.outputs.publish import Output
from retail_spark.pipeline.run import Run
from retail_spark.report.decisions import changes
from retail_spark.report.gather import gather, item_names
from retail_spark.report.page import render
from retail_spark.report.stored import OutputTables


def report(run: Run) -> Tables:
    """Makes no tables: the page is drawn from the output folder once any are written."""
    return {}


def draw_report(output: Output, vitals: Sequence[Mapping[str, Any]]) -> str:
    tables = OutputTables(output.all_tables(), functools.cache(output.read))
    if not tables.runs:
        raise InputError(f"{output.label} has no tables to report on. Run a job such as run first.")
    facts = gather(tables) | ({"changes": changes(vitals)} if len(vitals) > 1 else {})
    return render(facts, item_names(tables, facts), tables.runs)
