"""Decompress gzip, bzip2, zstd and zip files."""

import zipfile
from typing import IO, Any

import pyarrow as pa

from retail_spark.errors import InputError, list_first

_CODECS = {"gz": "gzip", "bz2": "bz2", "zst": "zstd", "zstd": "zstd"}
# These files have Hadoop's own framing, so only Spark can decompress them.
HADOOP_ONLY = (".snappy", ".lz4", ".deflate")


def is_compressed(name: str) -> bool:
    return name.lower().rsplit(".", 1)[-1] in (*_CODECS, "zip")


def decompressed(name: str, file: IO[bytes]) -> Any:
    """Return a stream of the file's uncompressed bytes. The suffix of `name` picks the codec."""
    suffix = name.lower().rsplit(".", 1)[-1]
    if suffix in _CODECS:
        return pa.CompressedInputStream(pa.PythonFile(file, "r"), _CODECS[suffix])
    if suffix != "zip":
        return file
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise InputError(f"{name} is not a whole zip archive. Export it again.") from None
    members = [member.filename for member in archive.infolist() if not member.is_dir()]
    members = [each for each in members if not each.startswith(("__MACOSX", "."))]
    if len(members) != 1:
        raise InputError(
            f"{name} holds {len(members)} files ({list_first(members)}). Unpack it, and name the "
            "folder."
        )
    return archive.open(members[0])
