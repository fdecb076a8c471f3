"""Match the ids of other tables to those of the sales, where they differ only in spelling."""

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from retail_spark import limits
from retail_spark.engine.dataset import Dataset
from retail_spark.inputs.table import Table
from retail_spark.problems import Notes


def match_ids(
    given: Iterable[str], known: Iterable[str], section: str, notes: Notes
) -> dict[str, str]:
    """Map each `given` id to the `known` id that is another spelling of it, if exactly one is.

    Spellings may differ by leading zeros, a trailing '.0', how their accents are composed, or the
    apostrophe that keeps a spreadsheet from running them as formulas.
    """
    given = set(given)
    known = set(known)
    candidates: dict[str, list[str]] = {}
    for known_id in known - given:
        candidates.setdefault(_normalise(known_id), []).append(known_id)
    matches = {}
    for given_id in sorted(given - known):
        normalised = _normalise(given_id)
        if len(candidates.get(normalised, [])) == 1:
            matches[given_id] = candidates.pop(normalised)[0]
    if matches:
        old, new = next(iter(matches.items()))
        message = f"Joined {len(matches):,} ids that differ only in form, as '{old}' to '{new}'."
        notes.info(section, new, message)
    return matches


def _normalise(id_: str) -> str:
    composed = unicodedata.normalize("NFC", id_.lstrip("'"))
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", composed)


def respell(
    frame: pd.DataFrame, column: str, known: Iterable[str], *, section: str, notes: Notes
) -> None:
    """Give the ids in a column their `known` spelling, in place."""
    matches = match_ids(frame[column].dropna(), known, section, notes)
    frame[column] = frame[column].map(lambda id_: matches.get(id_, id_))


def respell_dataset(
    rows: Dataset, column: str, known: Iterable[str], *, table: Table, notes: Notes
) -> tuple[Dataset, list[str]]:
    """Return the rows with their ids in the `known` spelling, and the ids that are
    still unknown."""
    distinct = rows.group(column).collect_within(limits.LOOKUP_ROWS, table.label)
    given = set(distinct[column].dropna())
    known = set(known)
    matches = match_ids(given, known, table.section, notes)
    if matches:
        spellings = table.engine.rows(matches.items(), f"{column} string, _spelt string")
        rows = rows.join(spellings, [column], "left")
        rows = rows.assign(**{column: f"coalesce(_spelt, {column})"}).drop("_spelt")
    return rows, sorted(given - known - set(matches))
