"""Read outside signals, and match them to the chain's categories and regions."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from retail_spark import limits
from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError, list_first
from retail_spark.files.layout import name_key
from retail_spark.files.reader import Reader
from retail_spark.files.source import Source
from retail_spark.inputs.google_trends import parse_export
from retail_spark.inputs.table import Table
from retail_spark.inputs.typed import read_typed
from retail_spark.options.inputs import SignalOptions
from retail_spark.panel.catalogue import Catalogue
from retail_spark.problems import Notes
from retail_spark.series.signals import Signal, chain_exports, normalised_name

ROLES = ("date", "signal", "value", "category", "region")


def read_exports(engine: Engine, source: Source, notes: Notes) -> list[Signal]:
    """Read a folder of Google Trends exports. The result is empty if no file is one."""
    if not source.path:
        raise InputError("The key 'signals.path' is required.")
    reader = Reader(engine, source, "signals", notes)
    files = reader.files()
    limits.SIGNALS.check(len(files), str(source.path))
    exports = {file: parse_export(reader, file, source) for file in files}
    if not any(exports.values()):
        return []
    pieces = defaultdict(list)
    for file, found in exports.items():
        if not found:
            notes.warn("signals", file.name, "Not a Google Trends export; passed over.")
        for signal in found:
            pieces[signal.name, signal.category].append(signal)
    return [_chain_exports(of_term, notes) for of_term in pieces.values()]


def _chain_exports(exports: Sequence[Signal], notes: Notes) -> Signal:
    """Join the exports of one term. Google scales each to 100, so their overlap sets one scale."""
    values, linked = chain_exports([signal.values for signal in exports])
    if not linked:
        message = "Its exports do not overlap, so their scales could not be matched."
        notes.warn("signals", exports[0].name, message)
    return replace(exports[0], values=values)


def table_signals(table: Table, notes: Notes) -> list[Signal]:
    """Read a table with a column for each signal, or with the columns `signal` and `value`.

    A value is taken to be known on its date.
    """
    table.check_roles(ROLES)
    date = table.find("date", "week", "month", "day", "ds") or table.need("date")
    ids = {role: table.find(role) for role in ("signal", "category", "region")}
    if ids["signal"]:
        value_columns = [table.need("value")]
    else:
        used = {name_key(name) for name in (date, *ids.values()) if name}
        value_columns = [name for name in table.names if name_key(name) not in used]
    numbers = {f"value{number}": name for number, name in enumerate(value_columns)}
    typed = read_typed(table, notes, ids=ids, numbers=numbers, date=date)
    rows = typed.collect_within(limits.LOOKUP_ROWS, table.label).fillna(dict.fromkeys(ids, ""))
    signals = []
    for (name, category, region), group in rows.groupby(list(ids)):
        for column, header in numbers.items():
            label = " ".join(filter(None, [name or header, category, region]))
            values = group.groupby("day")[column].mean()
            signals.append(Signal(label, values, category or None, region or None))
    limits.SIGNALS.check(len(signals), table.label)
    return signals


def match_signals(
    signals: Sequence[Signal],
    catalogue: Catalogue,
    column: str | None,
    options: SignalOptions,
    notes: Notes,
) -> list[Signal]:
    """Spell each signal's category and region as the catalogue does.

    A signal whose category or region is unknown applies to all of them. `column` is the store label
    that holds the regions.
    """
    categories = {normalised_name(name): name for name in catalogue.items["category"].unique()}
    regions = _region_names(catalogue, column, options) if column else {}
    placed = [
        replace(
            signal,
            category=categories.get(normalised_name(signal.category or "")),
            region=regions.get(_region_key(signal)),
        )
        for signal in signals
    ]
    for what in ("category", "region"):
        unknown = {
            getattr(old, what)
            for old, new in zip(signals, placed, strict=True)
            if getattr(old, what) and not getattr(new, what)
        }
        if unknown:
            notes.info(
                "signals",
                list_first(sorted(unknown), most=10),
                f"Not a {what} of the sales, so these apply to all.",
            )
    # The same term may have been exported for several categories, and names must be unique.
    counts = pd.Series([signal.name for signal in placed]).value_counts()
    return [
        replace(new, name=f"{new.name} in {old.category}") if counts[new.name] > 1 else new
        for old, new in zip(signals, placed, strict=True)
    ]


def region_column(
    signals: Sequence[Signal], catalogue: Catalogue, options: SignalOptions
) -> str | None:
    """Return `signals.region`, or else the first store label that holds a signal's region."""
    if options.region not in (None, "store", *catalogue.store_labels):
        raise InputError(
            f"signals.region is '{options.region}', which is not a column of the stores."
        )
    named = {_region_key(signal) for signal in signals}
    found = (
        name
        for name in catalogue.store_labels
        if named & _region_names(catalogue, name, options).keys()
    )
    return options.region or next(found, None)


def _region_key(signal: Signal) -> str:
    return normalised_name(re.sub("^State of ", "", signal.region or ""))


def _region_names(catalogue: Catalogue, column: str, options: SignalOptions) -> dict[str, str]:
    """Map every name of the stores' regions to its value in `column`.

    Google writes Ohio where a lookup has OH, so the package `holidays` supplies the full names.
    """
    import holidays

    stores = pd.DataFrame({"store": catalogue.stores})
    in_stores = {normalised_name(value): value for value in catalogue.label(column, stores)}
    full_names = {}
    for country in ("GB", "AU", "CA", "BR", "US"):
        for name, code in holidays.country_holidays(country).subdivisions_aliases.items():
            if normalised_name(code) in in_stores:
                full_names[normalised_name(name)] = in_stores[normalised_name(code)]
    configured = {normalised_name(name): value for name, value in options.regions.items()}
    return {**full_names, **in_stores, **configured}
