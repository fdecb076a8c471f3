"""Swap a run's results into place, so that a swap that stops anywhere can be undone.

On an object store a move is a copy and then a delete, file by file, so what lies in a folder does
not show how far a move got. Empty marker files record each step that has ended.
"""

from collections.abc import Sequence

from retail_spark.files.storage import Storage
from retail_spark.outputs import stored


class Journal:
    """The journal of the run that works in `folder` and publishes to `root`.

    Each name has three places: `folder/new` before the swap, `root` while it is live, and
    `folder/old` for the version that it replaces.
    """

    def __init__(self, storage: Storage, root: str, folder: str) -> None:
        self._storage = storage
        self._root = root
        self._folder = folder
        self._path = f"{folder}/journal.json"

    def swap(self, names: Sequence[str]) -> None:
        """Move each live table aside, and its new version into place.

        Deleting the journal at the end commits the swap. Until then, `undo` rolls it back.
        """
        storage = self._storage
        stored.write_json(storage, self._path, {"names": list(names), "marked": True})
        for name in names:
            new, old, live = self._paths(name)
            if storage.exists(live):
                storage.move(live, old)
            self._mark(name, "saved")
            storage.move(new, live)
        storage.delete(self._path)

    def undo(self) -> None:
        """Put back what an unfinished swap had replaced. It is safe to repeat, and to interrupt."""
        if not self._storage.exists(self._path):
            return
        journal = stored.read_json(self._storage, self._path)
        for name in journal.get("names", []):
            _, old, live = self._paths(name)
            # Once the old version is saved in full, whatever is live is new and can be cleared.
            if "marked" in journal:
                saved = self._is_marked(name, "saved")
            else:
                saved = self._seems_saved(name)
            if saved and not self._is_marked(name, "cleared"):
                self._storage.delete(live)
                self._mark(name, "cleared")
            self._restore(old, live)
        self._storage.delete(self._path)

    def _paths(self, name: str) -> tuple[str, str, str]:
        """Return the paths of the new, the old and the live version."""
        return f"{self._folder}/new/{name}", f"{self._folder}/old/{name}", f"{self._root}/{name}"

    def _mark(self, name: str, step: str) -> None:
        self._storage.write(f"{self._folder}/{step}/{name}", b"")

    def _is_marked(self, name: str, step: str) -> bool:
        return self._storage.exists(f"{self._folder}/{step}/{name}")

    def _seems_saved(self, name: str) -> bool:
        """Judge by the files, for a journal from a release that wrote no markers."""
        new, old, _ = self._paths(name)
        return not self._storage.exists(new) or stored.is_whole(self._storage, old)

    def _restore(self, old: str, live: str) -> None:
        """Move `old` back to `live`.

        If both exist this goes file by file, since Hadoop puts a folder inside one that it is moved
        onto.
        """
        source = self._storage.entry(old)
        target = self._storage.entry(live)
        if source is None:
            return
        if target is None:
            self._storage.move(old, live)
        elif source.is_folder:
            for child in self._storage.children(old):
                self._restore(child.path, f"{live}/{child.name}")
        elif source.size > target.size:
            # Both are the same file, and this copy of it was cut short.
            self._storage.delete(live)
            self._storage.move(old, live)
