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
from retail_spark.outputs.stored import FORMULA

Value = str | float | datetime.date
_FIGURES = ("units", "factor", "reason")
_threads = threading.Lock()


def file_of(source: Source | None) -> Path:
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
    """`values` are by role, whose column may also have its name in `aliases`. The file is replaced
    only once `check` has accepted the new content."""
    path = file_of(source)
    with _locked(path.parent):
        # A spreadsheet takes no lock, so look again just before replacing.
        while not _try_to_save(path, source, values, aliases, check):
            pass


def _try_to_save(
    path: Path,
    source: Source,
    values: Mapping[str, Value],
    aliases: Mapping[str, str],
    check: Callable[[Path], None],
) -> bool:
    before = _content(path)
    handle, name = tempfile.mkstemp(path.suffix, f".{path.stem}-", path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_with_row(before, source, values, aliases))
            os.fsync(file.fileno())
        shutil.copymode(path, name) if path.exists() else os.chmod(name, 0o644)
        check(Path(name))
        if unchanged := _content(path) == before:
            os.replace(name, path)
        return unchanged
    finally:
        Path(name).unlink(missing_ok=True)


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.exists() else b""


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """On the folder, since the file itself is replaced."""
    with _threads, contextlib.ExitStack() as stack:
        if os.name == "posix":
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _with_row(
    content: bytes, source: Source, values: Mapping[str, Value], aliases: Mapping[str, str]
) -> bytes:
    """A row for the same node and dates gives way to the new one."""
    text, encoding = decode(content, source.encoding) if content.strip() else ("", "UTF-8")
    text = text if text.strip() else source.columns.get("date", "date")
    layout = sniff(text, [*ROLES, *source.columns.values()], str(source.path), source.separator)
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=layout.separator))
    start = find_header(rows, [*ROLES, *source.columns.values()]) + 1
    header = rows[start - 1]
    decimal = source.decimal or layout.decimal or "."
    cells = {
        _place(header, role, source, aliases): _cell(value, source, decimal)
        for role, value in values.items()
    }
    new = [cells.get(place, "") for place in range(len(header))]
    remarks = {_place([*header], role, source, aliases) for role in _FIGURES}
    kept = [row for row in rows[start:] if not _same_target(row, new, remarks)]
    padded = [row + [""] * (len(header) - len(row)) for row in kept if row]
    out = io.StringIO(newline="")
    ending = "\r\n" if "\r\n" in text else "\n"
    csv.writer(out, delimiter=layout.separator, lineterminator=ending).writerows(
        [*rows[:start], *padded, new]
    )
    marked = content.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff"))
    try:
        return ("\ufeff" * marked + out.getvalue()).encode(encoding)
    except UnicodeEncodeError:
        raise InputError(
            f"{source.path} is in {encoding}, which cannot hold this text. Save it as UTF-8."
        ) from None


def _place(header: list[str], role: str, source: Source, aliases: Mapping[str, str]) -> int:
    """The header gains the column if it lacks it."""
    names = [source.columns[role]] if role in source.columns else [role, aliases.get(role, role)]
    keys = [name_key(each) for each in header]
    if found := [keys.index(name_key(name)) for name in names if name_key(name) in keys]:
        return found[0]
    header.append(names[0])
    return len(header) - 1


def _cell(value: Value, source: Source, decimal: str) -> str:
    if isinstance(value, datetime.date):
        return value.strftime(strptime_pattern(source.date_format or "%Y-%m-%d"))
    if isinstance(value, str):
        return re.sub(f"^({FORMULA})", r"'\1", " ".join(value.splitlines()))
    text = f"{value:.10g}"
    # 1.234 could be read as over a thousand.
    return (text + "0" * bool(re.search(r"\.\d{3}$", text))).replace(".", decimal)


def _same_target(row: list[str], new: list[str], remarks: set[int]) -> bool:
    cells = [each.strip() for each in row] + [""] * len(new)
    return all(cells[n] == each for n, each in enumerate(new) if n not in remarks)
