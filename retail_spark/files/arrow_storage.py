"""Reach files through Arrow, which needs no JVM.

This serves the local disk, and object stores under Spark Connect, where Hadoop is out of reach.
"""

import contextlib
import fnmatch
import os
import re

from pyarrow import fs

from retail_spark.files.storage import WHOLE_FILE, FileEntry, Storage, disk_path, is_on_disk


class ArrowStorage(Storage):
    def __init__(self, uri: str) -> None:
        self._on_disk = is_on_disk(uri)
        if self._on_disk:
            self._system = fs.LocalFileSystem()
            self._prefix = "file:"
        else:
            self._system, arrow_path = fs.FileSystem.from_uri(re.sub("^s3[an]:", "s3:", uri))
            self._prefix = uri.removesuffix(arrow_path)

    def _arrow_path(self, path: str) -> str:
        return disk_path(path) if self._on_disk else path.removeprefix(self._prefix)

    def _entry(self, info: fs.FileInfo) -> FileEntry:
        return FileEntry(
            path=self._prefix + info.path,
            size=info.size or 0,
            is_folder=info.type == fs.FileType.Directory,
            modified=(info.mtime_ns or 0) / 1e9,
        )

    def entry(self, path: str) -> FileEntry | None:
        info = self._system.get_file_info(self._arrow_path(path) or "/")
        return None if info.type == fs.FileType.NotFound else self._entry(info)

    def children(self, folder: str) -> list[FileEntry]:
        selector = fs.FileSelector(self._arrow_path(folder) or "/", allow_not_found=True)
        found = self._system.get_file_info(selector)
        present = (info for info in found if info.type != fs.FileType.NotFound)
        return sorted(map(self._entry, present), key=lambda entry: entry.path)

    def matches(self, pattern: str) -> list[FileEntry]:
        # Arrow has no globs, so {a,b} is expanded here and wildcards are matched folder by folder.
        braces = re.search(r"\{([^{}]*)\}", pattern)
        found: list[FileEntry] = []
        if braces:
            for alternative in braces[1].split(","):
                found += self.find(pattern.replace(braces[0], alternative, 1))
            return list(dict.fromkeys(found))
        if not re.search(r"[*?\[]", pattern):
            return []
        parent, name = pattern.rsplit("/", 1)
        wildcard = name.replace("[^", "[!")
        for folder in self.find(parent):
            if not folder.is_folder:
                continue
            for child in self.children(folder.path):
                if child.name == name or fnmatch.fnmatchcase(child.name, wildcard):
                    found.append(child)
        return found

    def read(self, path: str, max_bytes: int = WHOLE_FILE) -> bytes:
        with self._system.open_input_file(self._arrow_path(path)) as file:
            return bytes(file.read(min(max_bytes, file.size())))

    def write(self, path: str, content: bytes) -> None:
        self._system.create_dir(self._arrow_path(path).rsplit("/", 1)[0])
        with self._system.open_output_stream(self._arrow_path(path), compression=None) as file:
            file.write(content)

    def move(self, source: str, target: str) -> None:
        self._system.create_dir(self._arrow_path(target).rsplit("/", 1)[0])
        entry = self.entry(source)
        if self._on_disk or not (entry and entry.is_folder):
            self._system.move(self._arrow_path(source), self._arrow_path(target))
            return
        # An object store has no folders to rename.
        for child in self.children(source):
            self.move(child.path, f"{target}/{child.name}")
        self.delete(source)

    def copy(self, source: str, target: str) -> None:
        if self._on_disk:
            # Some file systems have no links.
            with contextlib.suppress(OSError):
                os.link(self._arrow_path(source), self._arrow_path(target))
                return
        self._system.copy_file(self._arrow_path(source), self._arrow_path(target))

    def delete(self, path: str) -> None:
        if entry := self.entry(path):
            remove = self._system.delete_dir if entry.is_folder else self._system.delete_file
            remove(self._arrow_path(path))

    def delete_if_empty(self, folder: str) -> None:
        # On an object store an empty folder does no harm, and there is no safe way to remove one.
        if self._on_disk:
            with contextlib.suppress(OSError):
                os.rmdir(self._arrow_path(folder))
