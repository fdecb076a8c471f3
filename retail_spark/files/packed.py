"""Compressed files."""

import zipfile
from typing import IO, Any

import pyarrow as pa

from retail_spark.errors import InputError, list_first

_CODECS = {"gz": "gzip", "bz2": "bz2", "zst": "zstd", "zstd": "zstd"}
# Framed in Hadoop's own way, which only Spark can undo.
HADOOP_ONLY = (".snappy", ".lz4", ".deflate")


def is_packed(name: str) -> bool:
    return name.lower().rsplit(".", 1)[-1] in (*_CODECS, "zip")


def unpacked(name: str, file: IO[bytes]) -> Any:
    """A stream of the file's own bytes."""
    suffix = name.lower().rsplit(".", 1)[-1]
    if suffix in _CODECS:
        return pa.CompressedInputStream(pa.PythonFile(file, "r"), _CODECS[suffix])
    if suffix != "zip":
        return file
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise InputError(f"{name} is not a whole zip archive. Export it again.") from None
    inside = [e.filename for e in archive.infolist() if not e.is_dir()]
    inside = [each for each in inside if not each.startswith(("__MACOSX", "."))]
    if len(inside) != 1:
        raise InputError(
            f"{name} holds {len(inside)} files ({list_first(inside)}). Unpack it, and name the "
            "folder."
        )
    return archive.open(inside[0])
