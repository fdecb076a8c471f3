"""One run at a time in an output folder, on file systems that have no locks.

Each run makes a folder of its own and then looks for others, so of two that start together at
least one sees the other. A run shows that it lives by rewriting its owner file.
"""

import contextlib
import errno
import os
import re
import socket
import threading
import time

from retail_spark.errors import InputError, RetailSparkError
from retail_spark.files.storage import FileEntry, Storage
from retail_spark.outputs.stored import read_json, write_json

HEARTBEAT_SECONDS = 30
DEAD_AFTER_SECONDS = 600
_LASTING = (errno.EROFS, errno.ENOTDIR, errno.ENOENT, errno.EEXIST)
_RUN = re.compile(r"\d{8}T\d{6}Z-[0-9a-f]{8}")


class Claim:
    def __init__(self, storage: Storage, root: str, run: str, label: str) -> None:
        self._storage = storage
        self._label = label
        self._work = f"{root}/_work"
        self.folder = f"{self._work}/{run}"
        self._owner = f"{self.folder}/owner.json"
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def take(self) -> list[str]:
        """Claim the output, and return the folders that dead runs left in it."""
        try:
            self._sign(os.getpid())
        except OSError as error:
            if error.errno not in _LASTING and not isinstance(error, PermissionError):
                raise
            raise InputError(f"output: cannot write to {self._label}: {error}") from None
        self._heart.start()
        rivals = [other for other in self._others() if self._is_alive(other)]
        if rivals and all(self.folder < rival.path for rival in rivals):
            # Both started at once. The later name gives way, if it is given a moment.
            time.sleep(2)
            rivals = [other for other in self._others() if self._is_alive(other)]
        if rivals:
            self.release()
            raise RetailSparkError(
                f"Run {rivals[0].name} is writing to {self._label}. Wait for it, or choose another "
                f"output. A dead run's claim lapses after {DEAD_AFTER_SECONDS // 60} minutes."
            )
        return [other.path for other in self._others() if not self._is_alive(other)]

    def confirm(self) -> None:
        if self._stop.is_set() or not self._storage.exists(self._owner):
            raise RetailSparkError(f"Another run took over {self._label} while this one stalled.")

    def release(self) -> None:
        self._halt()
        self._storage.delete(self.folder)
        # Another run may just have arrived.
        self._storage.delete_if_empty(self._work)

    def abandon(self) -> None:
        """Leave the folder for the next run to recover."""
        self._halt()
        with contextlib.suppress(Exception):
            self._sign(None)

    def _halt(self) -> None:
        self._stop.set()
        self._heart.join()

    def _sign(self, pid: int | None) -> None:
        owner = {"host": socket.gethostname(), "pid": pid, "yarn": _yarn_attempt()}
        write_json(self._storage, self._owner, owner)

    def _beat(self) -> None:
        while not self._stop.wait(HEARTBEAT_SECONDS):
            # One missed beat does no harm, and the run will meet a lasting fault by itself.
            with contextlib.suppress(Exception):
                if not self._storage.exists(self._owner):
                    self._stop.set()
                    return
                self._sign(os.getpid())

    def _others(self) -> list[FileEntry]:
        runs = [e for e in self._storage.children(self._work) if _RUN.fullmatch(e.name)]
        return [entry for entry in runs if entry.path != self.folder]

    def _is_alive(self, other: FileEntry) -> bool:
        signed = self._storage.find(f"{other.path}/owner.json")
        owner = read_json(self._storage, signed[0].path) if signed else {}
        if "pid" in owner and owner["pid"] is None:
            return False
        if owner.get("host") == socket.gethostname() and not _is_running(owner["pid"]):
            return False
        theirs = owner.get("yarn")
        ours = _yarn_attempt()
        if theirs and ours and theirs[0] == ours[0] and theirs[1] < ours[1]:
            # YARN starts another attempt, on any host, only once the last has died.
            return False
        # Both times come from the file system, whose clock may differ from this machine's.
        now = self._storage.find(self._owner)[0].modified
        return now - (signed[0] if signed else other).modified < DEAD_AFTER_SECONDS


def _yarn_attempt() -> tuple[str, int] | None:
    """The application, and which attempt at it this is."""
    found = re.search(r"(\d+_\d+)_(\d+)_\d+$", os.environ.get("CONTAINER_ID", ""))
    return (found[1], int(found[2])) if found else None


def _is_running(pid: int) -> bool:
    if os.name != "posix":
        return True
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
