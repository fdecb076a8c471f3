"""The data files that a path names, as Spark would choose them."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

from retail_spark.files.lakes import lake_among, lake_around
from retail_spark.files.storage import FileEntry, Storage

THREADS = 16
# Folders of a glob's matches that are checked for lying in a lake table.
MOST_CHECKED = 20
_NOT_DATA = re.compile(
    r"^\.|^_[^=]*$|^~\$|^readme|^thumbs\.db$|\.(md|json|ya?ml|crc|pdf|log)$|\._COPYING_$", re.I
)


def list_files(
    storage: Storage, path: str, section: str, skips: Callable[[str], bool]
) -> list[FileEntry] | None:
    """None if nothing has this name. A file that is named in full is data, whatever its name.
    `skips` says which folders need not be opened."""
    named = storage.entry(path)
    found = [named] if named else storage.matches(path)
    if not found:
        return None
    # The parts of a glob's match that the user did not spell out.
    depth = re.split(r"[*?\[{]", path)[0].count("/")
    entries = [e for e in found if named or not any(map(_is_junk, e.path.split("/")[depth:]))]
    files: list[FileEntry] = []
    for folder in [] if named else sorted({entry.folder for entry in found})[:MOST_CHECKED]:
        if lake := lake_around(storage, folder):
            raise lake.only_whole(section)
    with ThreadPoolExecutor(THREADS) as threads:
        while entries:
            files += [entry for entry in entries if not entry.is_folder]
            folders = [e.path for e in entries if e.is_folder and not skips(f"{e.path}/")]
            listed = [child for each in threads.map(storage.children, folders) for child in each]
            if lake := lake_among(storage, listed):
                raise lake.only_whole(section)
            entries = [child for child in listed if not _is_junk(child.name)]
    return sorted(files, key=lambda file: file.path)


def _is_junk(name: str) -> bool:
    return bool(_NOT_DATA.search(name))


def partition_values(path: str) -> dict[str, str | None]:
    """The key=value folders above a file. Values stay text, so that 007 is not 7."""
    pairs = (part.split("=", 1) for part in path.split("/")[:-1] if "=" in part[1:])
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def find_copies(storage: Storage, files: Sequence[FileEntry]) -> dict[FileEntry, FileEntry]:
    """Each file that repeats another byte for byte, with the one that it repeats."""
    groups = defaultdict(list)
    for file in sorted(files, key=lambda file: (len(file.name), file.path)):
        # Under key=value folders, equal files are different data.
        groups[file.size, tuple(partition_values(file.path).items())].append(file)
    alike = [group for group in groups.values() if len(group) > 1]
    # Files of one size nearly always differ early, which spares reading them whole.
    for most in (2**16, 2**31 - 1):
        alike = _split(storage, alike, most)
    return {copy: group[0] for group in alike for copy in group[1:]}


def _split(storage: Storage, groups: list[list[FileEntry]], most: int) -> list[list[FileEntry]]:
    numbered = [(number, file) for number, group in enumerate(groups) for file in group]
    with ThreadPoolExecutor(4) as threads:
        digests = list(threads.map(lambda pair: storage.digest(pair[1].path, most), numbered))
    finer = defaultdict(list)
    for (number, file), digest in zip(numbered, digests, strict=True):
        finer[number, digest].append(file)
    return [group for group in finer.values() if len(group) > 1]
