"""Recover a hierarchy from ids such as 'Victoria/Melbourne/Holiday', as Nixtla writes them."""

import itertools
from collections.abc import Sequence

import pandas as pd

from retail_spark.errors import InputError
from retail_spark.problems import Notes
from retail_spark.series.hierarchy import TOTAL

# Every subset of an id's parts is a possible level, so the search grows as 2 to this power.
MAX_PARTS = 10


def label_paths(ids: Sequence[str], names: Sequence[str], where: str, notes: Notes) -> pd.DataFrame:
    """Return a row of labels for each id, which is null in the columns that the id spans.

    The longest ids are the bottom series. A shorter id stands for the bottom series that share its
    parts. These need not be their first parts, so 'Holiday' gives a level that crosses the states.
    """
    paths = {node_id: tuple(node_id.split("/")) for node_id in ids}
    leaves = [path for node_id, path in paths.items() if node_id.casefold() != TOTAL]
    depth = max(map(len, leaves), default=0)
    if not 0 < depth <= MAX_PARTS or (names and len(names) != depth):
        raise InputError(
            f"{where}: the longest id has {depth} parts between slashes. There may be 1 to "
            f"{MAX_PARTS}, and reconcile.id_columns, if given, must name each."
        )
    leaves = [path for path in leaves if len(path) == depth]
    # For each choice of positions, the combinations of labels that bottom series have there.
    known: dict[tuple[int, ...], set[tuple[str, ...]]] = {}
    rows = []
    ambiguous = []
    for node_id, path in paths.items():
        fits = []
        for positions in itertools.combinations(range(depth), len(path)):
            if positions not in known:
                known[positions] = {
                    tuple(leaf[position] for position in positions) for leaf in leaves
                }
            if path in known[positions]:
                fits.append(positions)
        if not fits and node_id.casefold() != TOTAL:
            raise InputError(
                f"{where}: no bottom series lies under '{node_id}'. Every bottom id needs {depth} "
                "parts, as 'A/B/C' has three; or give a column for each level instead."
            )
        if len(fits) > 1:
            ambiguous.append(node_id)
        labels = dict(zip(fits[0], path, strict=True)) if fits else {}
        rows.append([labels.get(position) for position in range(depth)])
    if ambiguous:
        notes.warn(
            "reconcile",
            ambiguous[0],
            f"{len(ambiguous):,} ids fit several levels; the leftmost is taken.",
        )
    return pd.DataFrame(
        rows,
        index=list(paths),
        columns=list(names or (f"part{number + 1}" for number in range(depth))),
        dtype=object,
    )
