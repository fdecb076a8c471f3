"""Recover a hierarchy from ids such as 'Victoria/Melbourne/Holiday', as Nixtla writes them."""

import itertools
from collections.abc import Sequence

import pandas as pd

from retail_spark.errors import InputError
from retail_spark.problems import Notes
from retail_spark.series.hierarchy import TOTAL

MOST_PARTS = 10


def label_paths(ids: Sequence[str], names: Sequence[str], where: str, notes: Notes) -> pd.DataFrame:
    """A row of labels for each id. The longest ids are the bottom series, and a shorter one stands
    for those that share its parts, which need not be their first: that makes crossed levels."""
    paths = {each: tuple(each.split("/")) for each in ids}
    leaves = [path for each, path in paths.items() if each.casefold() != TOTAL]
    depth = max(map(len, leaves), default=0)
    if not 0 < depth <= MOST_PARTS or (names and len(names) != depth):
        raise InputError(
            f"{where}: the longest id has {depth} parts between slashes. There may be 1 to "
            f"{MOST_PARTS}, and reconcile.id_columns, if given, must name each."
        )
    leaves = [path for path in leaves if len(path) == depth]
    known: dict[tuple[int, ...], set[tuple[str, ...]]] = {}
    rows = []
    unclear = []
    for each, path in paths.items():
        fits = []
        for places in itertools.combinations(range(depth), len(path)):
            if places not in known:
                known[places] = {tuple(leaf[place] for place in places) for leaf in leaves}
            fits += [places] if path in known[places] else []
        if not fits and each.casefold() != TOTAL:
            raise InputError(
                f"{where}: no bottom series lies under '{each}'. Every bottom id needs {depth} "
                "parts, as 'A/B/C' has three; or give a column for each level instead."
            )
        unclear += [each] if len(fits) > 1 else []
        labels = dict(zip(fits[0], path, strict=True)) if fits else {}
        rows.append([labels.get(place) for place in range(depth)])
    if unclear:
        notes.warn(
            "reconcile",
            unclear[0],
            f"{len(unclear):,} ids fit several levels; the leftmost is taken.",
        )
    return pd.DataFrame(
        rows,
        index=list(paths),
        columns=list(names or (f"part{n + 1}" for n in range(depth))),
        dtype=object,
    )
