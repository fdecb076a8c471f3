"""Signals from a folder of Google Trends exports, as downloaded, or from any dated table."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from retail_spark import limits
from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError, list_first
from retail_spark.files.encoding import decode
from retail_spark.files.layout import SEPARATORS, name_key, split_rows
from retail_spark.files.reader import Reader
from retail_spark.files.source import Source
from retail_spark.files.storage import FileEntry
from retail_spark.inputs.dates import parse_dates
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import typed
from retail_spark.options.inputs import SignalOptions
from retail_spark.panel.calendar import month_start, months_of
from retail_spark.panel.catalogue import Catalogue
from retail_spark.problems import Notes
from retail_spark.series.signals import Signal, chain, loosely

LARGEST_EXPORT = 1_000_000
# 'pretzels: (Ohio)' heads each term's column, in every language.
_TERM = re.compile(r"(.+?)\s*[:\uff1a]\s*[(\uff08](.+)[)\uff09]")
# Google's category filter, as in 'Category: Shopping', makes another series of the same term.
_SCOPE = re.compile(r"[^#:\uff1a]+[:\uff1a]\s*(.+)")
ROLES = ("date", "signal", "value", "category", "region")


def read_exports(engine: Engine, source: Source, notes: Notes) -> list[Signal]:
    """Empty if no file is a Google Trends export."""
    if not source.path:
        raise InputError("The key 'signals.path' is required.")
    reader = Reader(engine, source, "signals", notes)
    files = reader.files()
    limits.SIGNALS.check(len(files), str(source.path))
    exports = {file: _export(reader, file, source) for file in files}
    if not any(exports.values()):
        return []
    pieces = defaultdict(list)
    for file, found in exports.items():
        if not found:
            notes.warn("signals", file.name, "Not a Google Trends export; passed over.")
        for signal in found:
            pieces[signal.name, signal.category].append(signal)
    return [_chained(alike, notes) for alike in pieces.values()]


def _chained(alike: Sequence[Signal], notes: Notes) -> Signal:
    values, linked = chain([signal.values for signal in alike])
    if not linked:
        message = "Its exports do not overlap, so their scales could not be matched."
        notes.warn("signals", alike[0].name, message)
    return replace(alike[0], values=values)


def _export(reader: Reader, file: FileEntry, source: Source) -> list[Signal]:
    """The file's terms, or none if it is not an export. Its folder may name a category."""
    if file.size > LARGEST_EXPORT or not file.name.lower().endswith((".csv", ".tsv", ".txt")):
        return []
    text = decode(reader.storage.read(file.path), source.encoding)[0]
    for separator in SEPARATORS:
        rows = [[cell.strip() for cell in row] for row in split_rows(text, separator)]
        for top, row in enumerate(rows[:10]):
            terms = {at: match for at, cell in enumerate(row) if (match := _TERM.fullmatch(cell))}
            others = [at for at, cell in enumerate(row) if cell and at not in terms]
            if terms and others:
                titles = (_SCOPE.fullmatch(cell) for above in rows[:top] for cell in above)
                scope = next((title[1] for title in titles if title), "")
                body = _values(rows[top + 1 :], others[0], list(terms), file.name, source)
                folder = file.folder.rsplit("/", 1)[-1]
                return [
                    Signal(
                        f"{m[1]} ({', '.join(filter(None, [m[2], scope]))})", body[at], folder, m[2]
                    )
                    for at, m in terms.items()
                ]
        if found := _untitled(rows, file, source):
            return found
    return []


def _untitled(rows: list[list[str]], file: FileEntry, source: Source) -> list[Signal]:
    """The newer export: no title, and a column `Time` beside each term's, from 0 to 100."""
    if len(rows) < 2 or len(rows[0]) < 2 or name_key(rows[0][0]) != "time":
        return []
    if not all(re.fullmatch(r"<\s*1|\d?\d?|100", cell) for row in rows[1:] for cell in row[1:]):
        return []
    terms = {at: term for at, term in enumerate(rows[0]) if at and term}
    body = _values(rows[1:], 0, list(terms), file.name, source)
    return [Signal(term, body[at], file.folder.rsplit("/", 1)[-1]) for at, term in terms.items()]


def _values(
    rows: list[list[str]], date: int, columns: list[int], file: str, source: Source
) -> pd.DataFrame:
    cells = pd.DataFrame(rows).reindex(columns=[date, *columns]).fillna("").astype(str)
    cells = cells[cells[date].str.contains(r"\d")]
    days = cells[date].map(parse_dates(set(cells[date]), source, file, "signals").days)
    if cells.empty or days.isna().any():
        found = f"'{cells[date][days.isna()].iloc[0]}' is not a date" if len(cells) else "no rows"
        raise InputError(f"{file}: {found}. Download the export again.")
    text = cells[columns].replace(r"^<\s*1$", "0.5", regex=True).replace(",", ".", regex=True)
    values = text.apply(pd.to_numeric, errors="coerce")
    if (unread := values.isna() & (text != "")).any(axis=None):
        raise InputError(f"{file}: '{text[unread].stack().iloc[0]}' is not a number from 0 to 100.")
    return values.groupby(_last_days(days.to_numpy(dtype=int))).mean()


def _last_days(first_days: np.ndarray) -> np.ndarray:
    """Google names a week or month by its first day."""
    distinct = np.unique(first_days)
    spacing = int(np.median(np.diff(distinct))) if len(distinct) > 1 else 7
    return month_start(months_of(first_days) + 1) - 1 if spacing >= 28 else first_days + spacing - 1


def table_signals(table: Table, notes: Notes) -> list[Signal]:
    """A column per signal, or columns `signal` and `value`. A value is known on its date."""
    table.check_roles(ROLES)
    date = table.find("date", "week", "month", "day", "ds") or table.need("date")
    ids = {role: table.find(role) for role in ("signal", "category", "region")}
    used = {name_key(name) for name in (date, *ids.values()) if name}
    names = (
        [table.need("value")]
        if ids["signal"]
        else [n for n in table.names if name_key(n) not in used]
    )
    numbers = {f"value{number}": name for number, name in enumerate(names)}
    rows = typed(table, notes, ids=ids, numbers=numbers, date=date).collect_within(
        limits.LOOKUP_ROWS, table.label
    )
    signals = []
    for (name, category, region), group in rows.fillna(dict.fromkeys(ids, "")).groupby(list(ids)):
        for column, header in numbers.items():
            label = " ".join(filter(None, [name or header, category, region]))
            values = group.groupby("day")[column].mean()
            signals.append(Signal(label, values, category or None, region or None))
    limits.SIGNALS.check(len(signals), table.label)
    return signals


def place_signals(
    signals: Sequence[Signal],
    catalogue: Catalogue,
    column: str | None,
    options: SignalOptions,
    notes: Notes,
) -> list[Signal]:
    """Spell each signal's category and region as the catalogue does. One that names neither a
    known category nor a known region is general."""
    categories = {loosely(name): name for name in catalogue.items["category"].unique()}
    regions = _regions(catalogue, column, options) if column else {}
    placed = [
        replace(
            signal,
            category=categories.get(loosely(signal.category or "")),
            region=regions.get(_region_key(signal)),
        )
        for signal in signals
    ]
    for what in ("category", "region"):
        pairs = zip(signals, placed, strict=True)
        if general := sorted(
            {getattr(s, what) for s, p in pairs if getattr(s, what) and not getattr(p, what)}
        ):
            notes.info(
                "signals",
                list_first(general, 10),
                f"Not a {what} of the sales, so these apply to all.",
            )
    counts = pd.Series([signal.name for signal in placed]).value_counts()
    return [
        replace(new, name=f"{new.name} in {old.category}") if counts[new.name] > 1 else new
        for old, new in zip(signals, placed, strict=True)
    ]


def region_column(
    signals: Sequence[Signal], catalogue: Catalogue, options: SignalOptions
) -> str | None:
    """`signals.region`, or else the first store attribute that holds a signal's region."""
    if options.region not in (None, "store", *catalogue.store_labels):
        raise InputError(
            f"signals.region is '{options.region}', which is not a column of the stores."
        )
    named = {_region_key(signal) for signal in signals}
    found = (
        name for name in catalogue.store_labels if named & _regions(catalogue, name, options).keys()
    )
    return options.region or next(found, None)


def _region_key(signal: Signal) -> str:
    return loosely(re.sub("^State of ", "", signal.region or ""))


def _regions(catalogue: Catalogue, column: str, options: SignalOptions) -> dict[str, str]:
    """The stores' regions by every name they go by: Google writes Ohio where a lookup has OH."""
    import holidays

    stores = pd.DataFrame({"store": catalogue.stores})
    own = {loosely(value): value for value in catalogue.label(column, stores)}
    names = {
        loosely(name): own[loosely(code)]
        for country in ("GB", "AU", "CA", "BR", "US")
        for name, code in holidays.country_holidays(country).subdivisions_aliases.items()
        if loosely(code) in own
    }
    stated = {loosely(name): value for name, value in options.regions.items()}
    return {**names, **own, **stated}
