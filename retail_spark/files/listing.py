"""List the data files that a path names, as Spark would choose them, and find duplicates."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

from retail_spark.files.lakes import lake_among, lake_around
from retail_spark.files.storage import WHOLE_FILE, FileEntry, Storage

# Listing and sampling wait on the network, so many threads help on an object store.
THREADS = 16
# At most this many folders of a glob's matches are checked for lying inside a lake table.
MAX_FOLDERS_CHECKED = 20
_NOT_DATA = re.compile(
    r"^\.|^_[^=]*$|^~\$|^readme|^thumbs\.db$|\.(md|json|ya?ml|crc|pdf|log)$|\._COPYING_$", re.I
)


def list_files(
    storage: Storage, path: str, section: str, skips: Callable[[str], bool]
) -> list[FileEntry] | None:
    """List the files under a file name, folder or glob, or return None if nothing matches.

    Hidden files and documentation are passed over, unless `path` names such a file in full. `skips`
    says which folders need not be opened.
    """
    exact = storage.entry(path)
    entries = [exact] if exact else storage.matches(path)
    if not entries:
        return None
    if not exact:
        for folder in sorted({entry.folder for entry in entries})[:MAX_FOLDERS_CHECKED]:
            if lake := lake_around(storage, folder):
                raise lake.partial_read_error(section)
        # Only the parts of a path that a wildcard matched can mark it as junk.
        depth = re.split(r"[*?\[{]", path)[0].count("/")
        entries = [
            entry for entry in entries if not any(map(_is_junk, entry.path.split("/")[depth:]))
        ]
    files: list[FileEntry] = []
    with ThreadPoolExecutor(THREADS) as threads:
        while entries:
            files += [entry for entry in entries if not entry.is_folder]
            folders = [
                entry.path for entry in entries if entry.is_folder and not skips(f"{entry.path}/")
            ]
            children: list[FileEntry] = []
            for listing in threads.map(storage.children, folders):
                children += listing
            if lake := lake_among(storage, children):
                raise lake.partial_read_error(section)
            entries = [child for child in children if not _is_junk(child.name)]
    return sorted(files, key=lambda file: file.path)


def _is_junk(name: str) -> bool:
    return bool(_NOT_DATA.search(name))


def partition_values(path: str) -> dict[str, str | None]:
    """Read the key=value folders above a file. Values stay text, so that 007 does not become 7."""
    pairs = (part.split("=", 1) for part in path.split("/")[:-1] if "=" in part[1:])
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def find_duplicates(storage: Storage, files: Sequence[FileEntry]) -> dict[FileEntry, FileEntry]:
    """Map each file that repeats another byte for byte to its original.

    The file with the shortest name is taken as the original, since a copy is often "sales (1).csv".
    """
    groups = defaultdict(list)
    for file in sorted(files, key=lambda file: (len(file.name), file.path)):
        # Under key=value folders, equal files are different data.
        groups[file.size, tuple(partition_values(file.path).items())].append(file)
    candidates = [group for group in groups.values() if len(group) > 1]
    # Files of one size nearly always differ early, which spares reading them whole.
    for max_bytes in (2**16, WHOLE_FILE):
        candidates = _split_by_content(storage, candidates, max_bytes)
    originals: dict[FileEntry, FileEntry] = {}
    for original, *copies in candidates:
        originals |= dict.fromkeys(copies, original)
    return originals


def _split_by_content(
    storage: Storage, groups: list[list[FileEntry]], max_bytes: int
) -> list[list[FileEntry]]:
    """Split each group by the hash of its files' first bytes, and drop files that stand alone."""
    numbered = [(number, file) for number, group in enumerate(groups) for file in group]
    with ThreadPoolExecutor(max_workers=4) as threads:
        digests = list(threads.map(lambda pair: storage.digest(pair[1].path, max_bytes), numbered))
    finer = defaultdict(list)
    for (number, file), digest in zip(numbered, digests, strict=True):
        finer[number, digest].append(file)
    return [group for group in finer.values() if len(group) > 1]
