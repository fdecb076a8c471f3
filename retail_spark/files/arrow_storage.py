"""Files through Arrow, which needs no JVM: local disk, and object stores under Spark Connect."""

import contextlib
import fnmatch
import os
import re

from pyarrow import fs

from retail_spark.files.storage import FileEntry, Storage, disk_path, is_on_disk


class ArrowStorage(Storage):
    def __init__(self, uri: str) -> None:
        self._on_disk = is_on_disk(uri)
        if self._on_disk:
            self._system = fs.LocalFileSystem()
            self._prefix = "file:"
        else:
            self._system, inner = fs.FileSystem.from_uri(re.sub("^s3[an]:", "s3:", uri))
            self._prefix = uri.removesuffix(inner)

    def _inner(self, path: str) -> str:
        return disk_path(path) if self._on_disk else path.removeprefix(self._prefix)

    def _entry(self, info: fs.FileInfo) -> FileEntry:
        folder = info.type == fs.FileType.Directory
        modified = (info.mtime_ns or 0) / 1e9
        return FileEntry(self._prefix + info.path, info.size or 0, folder, modified)

    def entry(self, path: str) -> FileEntry | None:
        info = self._system.get_file_info(self._inner(path) or "/")
        return None if info.type == fs.FileType.NotFound else self._entry(info)

    def children(self, folder: str) -> list[FileEntry]:
        selector = fs.FileSelector(self._inner(folder) or "/", allow_not_found=True)
        found = self._system.get_file_info(selector)
        present = (info for info in found if info.type != fs.FileType.NotFound)
        return sorted(map(self._entry, present), key=lambda entry: entry.path)

    def matches(self, pattern: str) -> list[FileEntry]:
        if choice := re.search(r"\{([^{}]*)\}", pattern):
            forms = (pattern.replace(choice[0], each, 1) for each in choice[1].split(","))
            return list(dict.fromkeys(entry for form in forms for entry in self.find(form)))
        if not re.search(r"[*?\[]", pattern):
            return []
        parent, name = pattern.rsplit("/", 1)
        return [
            child
            for folder in self.find(parent)
            for child in (self.children(folder.path) if folder.is_folder else [])
            if child.name == name or fnmatch.fnmatchcase(child.name, name.replace("[^", "[!"))
        ]

    def read(self, path: str, most: int = 2**31 - 1) -> bytes:
        with self._system.open_input_file(self._inner(path)) as file:
            return bytes(file.read(min(most, file.size())))

    def write(self, path: str, content: bytes) -> None:
        self._system.create_dir(self._inner(path).rsplit("/", 1)[0])
        with self._system.open_output_stream(self._inner(path), compression=None) as file:
            file.write(content)

    def move(self, source: str, target: str) -> None:
        self._system.create_dir(self._inner(target).rsplit("/", 1)[0])
        entry = self.entry(source)
        if self._on_disk or not (entry and entry.is_folder):
            self._system.move(self._inner(source), self._inner(target))
            return
        # An object store has no folders to rename.
        for child in self.children(source):
            self.move(child.path, f"{target}/{child.name}")
        self.delete(source)

    def delete(self, path: str) -> None:
        if entry := self.entry(path):
            remove = self._system.delete_dir if entry.is_folder else self._system.delete_file
            remove(self._inner(path))

    def delete_if_empty(self, folder: str) -> None:
        # On an object store an empty folder does no harm, and there is no safe way to remove one.
        if self._on_disk:
            with contextlib.suppress(OSError):
                os.rmdir(self._inner(folder))
