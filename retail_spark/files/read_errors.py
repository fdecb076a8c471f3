"""Tell the read errors that the user must mend from those that a retry may cure."""

import csv
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from retail_spark.errors import InputError
from retail_spark.files.storage import disk_path


@contextmanager
def reporting_missing_file(path: str) -> Iterator[None]:
    """Raise `InputError` for a missing or forbidden file. Other failures are left for a retry."""
    try:
        yield
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"Cannot read {disk_path(path)}: {error.strerror or error}. Every node must reach it."
        ) from None


@contextmanager
def reporting_damaged_file(path: str) -> Iterator[None]:
    """Raise `InputError` for a file that is missing, forbidden or damaged."""
    try:
        with reporting_missing_file(path):
            yield
    except (pa.ArrowInvalid, OSError, EOFError, zipfile.BadZipFile, csv.Error) as error:
        # An error number comes from the operating system, and says nothing about the content.
        if getattr(error, "errno", None):
            raise
        reason = str(error).strip().splitlines()[0]
        raise InputError(
            f"Cannot read {disk_path(path)}. It is damaged; export it again. {reason}"
        ) from None
