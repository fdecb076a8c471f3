"""Write a table in labelled parts, so that the next run can keep the files of those it leaves
alone.

A kept file is linked or copied into the new table, and never moved. So the live table stays whole
until the journal swaps it, as any other does.
"""

from collections.abc import Mapping
from typing import Any

from retail_spark.engine.dataset import Dataset
from retail_spark.files.storage import Storage
from retail_spark.outputs.stored import MARKER, is_whole, read_json, write_json, write_table


def write_parts(
    storage: Storage, parts: Mapping[str, Dataset], facts: dict[str, Any], *, path: str, live: str
) -> dict[str, Any]:
    """As `write_table`, and with `parts`, the number of rows under each label, among the facts.

    The last part is new. The others have the same columns, and are rows of the table at `live`.
    They are only computed if that table has no files for them in the same format and schema.
    """
    *earlier, newest = parts
    marker = _write_part(storage, parts[newest], facts, path=path, label=newest)
    old = read_json(storage, f"{live}/{MARKER}") if is_whole(storage, live) else {}
    is_alike = all(old.get(key) == marker[key] for key in ("format", "schema"))
    counts = {}
    for label in earlier:
        if is_alike and label in old.get("parts", {}):
            for name in old["files"]:
                if name.startswith(_prefix(label)):
                    storage.copy(f"{live}/{name}", f"{path}/{name}")
            counts[label] = old["parts"][label]
        else:
            counts[label] = _write_part(storage, parts[label], facts, path=path, label=label)[
                "rows"
            ]
    counts[newest] = marker["rows"]
    storage.write(f"{path}/_SUCCESS", b"")
    facts = {**facts, "rows": sum(counts.values()), "parts": counts}
    files = [entry.name for entry in storage.children(path)]
    write_json(storage, f"{path}/{MARKER}", {**marker, **facts, "files": files})
    return facts


def _write_part(
    storage: Storage, rows: Dataset, facts: dict[str, Any], *, path: str, label: str
) -> dict[str, Any]:
    """Write the rows as a table beside `path`, and move its files in. Returns its marker."""
    folder = f"{path}.{label}"
    write_table(storage, rows, folder, facts)
    marker = read_json(storage, f"{folder}/{MARKER}")
    for name in marker["files"]:
        if name.startswith("part-"):
            storage.move(f"{folder}/{name}", f"{path}/{_prefix(label)}{name.removeprefix('part-')}")
    return marker


def _prefix(label: str) -> str:
    return f"part-{label}-"
