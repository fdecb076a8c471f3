"""The interface to a file system, on which every path is a full URI."""

import hashlib
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass

# The default limit of a read, which is the largest array of bytes that the JVM can return.
WHOLE_FILE = 2**31 - 1


@dataclass(frozen=True)
class FileEntry:
    path: str
    size: int
    is_folder: bool
    # In seconds since 1970, by the file system's own clock.
    modified: float

    @property
    def name(self) -> str:
        return self.path.rsplit("/", 1)[-1]

    @property
    def folder(self) -> str:
        return self.path.rsplit("/", 1)[0]


def has_scheme(path: str) -> bool:
    return bool(re.match(r"[A-Za-z][\w+.-]+:/", path))


def is_on_disk(path: str) -> bool:
    return path.startswith("file:")


def disk_path(path: str) -> str:
    """Turn a `file:` URI into a path that `open` accepts. Other URIs are left as they are."""
    return re.sub(r"^file:(//[^/]*)?", "", path)


class Storage(ABC):
    """A file system. Every implementation raises its failures as `OSError`."""

    @abstractmethod
    def entry(self, path: str) -> FileEntry | None:
        """Describe the file or folder at this path, or return None if there is none."""

    @abstractmethod
    def children(self, folder: str) -> list[FileEntry]:
        """List a folder in order of name. A folder that does not exist is empty."""

    @abstractmethod
    def matches(self, pattern: str) -> list[FileEntry]:
        """List the files and folders that match a glob in Hadoop's syntax."""

    @abstractmethod
    def read(self, path: str, max_bytes: int = WHOLE_FILE) -> bytes:
        """Read a file from its start, up to `max_bytes`."""

    @abstractmethod
    def write(self, path: str, content: bytes) -> None:
        """Create or replace a file, and create the folders above it."""

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Move a file or folder. The target must not exist yet."""

    @abstractmethod
    def copy(self, source: str, target: str) -> None:
        """Copy a file that will never be changed, so a hard link will do. The target must not exist
        yet, and its folder must."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Delete a file, or a folder with all that it holds. It need not exist."""

    @abstractmethod
    def delete_if_empty(self, folder: str) -> None:
        """Delete a folder only if nothing is in it, and otherwise do nothing."""

    def exists(self, path: str) -> bool:
        return self.entry(path) is not None

    def find(self, pattern: str) -> list[FileEntry]:
        """Return the file or folder with exactly this name, or else the matches of the glob."""
        entry = self.entry(pattern)
        return [entry] if entry else self.matches(pattern)

    def digest(self, path: str, max_bytes: int = WHOLE_FILE) -> str:
        return hashlib.sha256(self.read(path, max_bytes)).hexdigest()
