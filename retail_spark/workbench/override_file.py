"""Add a row to a planner's CSV file, in the file's own form, and without losing another's edit."""

import contextlib
import csv
import datetime
import io
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from retail_spark.errors import InputError
from retail_spark.files.encoding import decode
from retail_spark.files.layout import find_header, name_key, sniff
from retail_spark.files.source import Source
from retail_spark.files.storage import disk_path, has_scheme, is_on_disk
from retail_spark.inputs.dates import strptime_pattern
from retail_spark.inputs.overrides import ROLES
from retail_spark.outputs.stored import FORMULA_PATTERN

Value = str | float | datetime.date
# The roles that say what an override does, and not which node and dates it is for.
_CONTENT_ROLES = ("units", "factor", "reason")
_BYTE_ORDER_MARKS = (b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")
_thread_lock = threading.Lock()


def editable_path(source: Source | None) -> Path:
    """The path of the overrides file, which is refused unless it is a local text file."""
    if source is None or not source.path:
        raise InputError("To save overrides, add 'overrides: {path: overrides.csv}' to the config.")
    elsewhere = has_scheme(source.path) and not is_on_disk(source.path)
    if elsewhere or not source.path.lower().endswith((".csv", ".tsv", ".txt")):
        raise InputError(f"Only a local CSV file can be edited here. Edit {source.path} yourself.")
    return Path(disk_path(source.path)).expanduser().resolve()


def save_row(
    source: Source,
    values: Mapping[str, Value],
    aliases: Mapping[str, str],
    check: Callable[[Path], None],
) -> None:
    """Add one row. `values` are by role, and `aliases` has another name for a role's column.

    The file is replaced only once `check` has accepted a copy with the new content.
    """
    path = editable_path(source)
    with _locked(path.parent):
        # A spreadsheet takes no lock, so start again if the file changed in the meantime.
        saved = False
        while not saved:
            before = _content(path)
            after = _with_row(before, source, values, aliases)
            saved = _replace_if_unchanged(path, before, after, check)


def _replace_if_unchanged(
    path: Path, before: bytes, after: bytes, check: Callable[[Path], None]
) -> bool:
    """Swap in a whole new file, if the old one still holds `before`. Returns whether it did."""
    handle, name = tempfile.mkstemp(suffix=path.suffix, prefix=f".{path.stem}-", dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(after)
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, name)
        else:
            os.chmod(name, 0o644)
        check(Path(name))
        if _content(path) != before:
            return False
        os.replace(name, path)
        return True
    finally:
        Path(name).unlink(missing_ok=True)


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.exists() else b""


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other threads and processes out. The folder is locked, as the file is replaced."""
    with _thread_lock, contextlib.ExitStack() as stack:
        if os.name == "posix":
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _with_row(
    content: bytes, source: Source, values: Mapping[str, Value], aliases: Mapping[str, str]
) -> bytes:
    """The file's content with the row added. It replaces any for the same node and dates."""
    text, encoding = decode(content, source.encoding) if content.strip() else ("", "UTF-8")
    text = text if text.strip() else source.columns.get("date", "date")
    known_names = [*ROLES, *source.columns.values()]
    layout = sniff(text, known_names, str(source.path), source.separator)
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=layout.separator))
    start = find_header(rows, known_names) + 1
    header = rows[start - 1]
    decimal = source.decimal or layout.decimal or "."
    cells = {
        _column_index(header, role, source, aliases): _cell(value, source, decimal)
        for role, value in values.items()
    }
    new = [cells.get(place, "") for place in range(len(header))]
    # These are looked up in a copy, so that the header gains no column that is not needed.
    ignored = {_column_index([*header], role, source, aliases) for role in _CONTENT_ROLES}
    kept = [row for row in rows[start:] if not _same_target(row, new, ignored)]
    padded = [row + [""] * (len(header) - len(row)) for row in kept if row]
    out = io.StringIO(newline="")
    ending = "\r\n" if "\r\n" in text else "\n"
    csv.writer(out, delimiter=layout.separator, lineterminator=ending).writerows(
        [*rows[:start], *padded, new]
    )
    mark = "\ufeff" if content.startswith(_BYTE_ORDER_MARKS) else ""
    try:
        return (mark + out.getvalue()).encode(encoding)
    except UnicodeEncodeError:
        raise InputError(
            f"{source.path} is in {encoding}, which cannot hold this text. Save it as UTF-8."
        ) from None


def _column_index(header: list[str], role: str, source: Source, aliases: Mapping[str, str]) -> int:
    """The index of the role's column. If `header` lacks that column, it is appended."""
    names = [source.columns[role]] if role in source.columns else [role, aliases.get(role, role)]
    keys = [name_key(each) for each in header]
    for name in names:
        if name_key(name) in keys:
            return keys.index(name_key(name))
    header.append(names[0])
    return len(header) - 1


def _cell(value: Value, source: Source, decimal: str) -> str:
    if isinstance(value, datetime.date):
        return value.strftime(strptime_pattern(source.date_format or "%Y-%m-%d"))
    if isinstance(value, str):
        # An apostrophe keeps a spreadsheet from running the text as a formula.
        return re.sub(f"^({FORMULA_PATTERN})", r"'\1", " ".join(value.splitlines()))
    text = f"{value:.10g}"
    # With exactly three decimals, 1.234 could be read as over a thousand.
    if re.search(r"\.\d{3}$", text):
        text += "0"
    return text.replace(".", decimal)


def _same_target(row: list[str], new: list[str], ignored: set[int]) -> bool:
    cells = [each.strip() for each in row] + [""] * len(new)
    return all(cells[index] == cell for index, cell in enumerate(new) if index not in ignored)
