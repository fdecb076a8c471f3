"""Allow one run at a time in an output folder, on file systems that have no locks.

A claim is a lease that a heartbeat keeps alive. Each run makes a folder of its own under `_work`
and then looks for others, so of two runs that start together at least one sees the other. A run
shows that it is alive by rewriting its `owner.json`.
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
# This is twenty missed heartbeats, so that a run is not taken for dead during a long pause.
DEAD_AFTER_SECONDS = 600
_PERMANENT_ERRORS = (errno.EROFS, errno.ENOTDIR, errno.ENOENT, errno.EEXIST)
_RUN_ID = re.compile(r"\d{8}T\d{6}Z-[0-9a-f]{8}")


class Claim:
    def __init__(self, storage: Storage, root: str, run: str, label: str) -> None:
        self._storage = storage
        self._label = label
        self._work = f"{root}/_work"
        self.folder = f"{self._work}/{run}"
        self._owner = f"{self.folder}/owner.json"
        self._stop = threading.Event()
        self._heartbeat = threading.Thread(target=self._send_heartbeats, daemon=True)

    def take(self) -> list[str]:
        """Claim the output, and return the folders that dead runs left in it."""
        try:
            self._write_owner(os.getpid())
        except OSError as error:
            if error.errno not in _PERMANENT_ERRORS and not isinstance(error, PermissionError):
                raise
            raise InputError(f"output: cannot write to {self._label}: {error}") from None
        self._heartbeat.start()
        rivals = [other for other in self._other_runs() if self._is_alive(other)]
        if rivals and all(self.folder < rival.path for rival in rivals):
            # Both may have started at once. The run with the later id gives way, so wait for it.
            time.sleep(2)
            rivals = [other for other in self._other_runs() if self._is_alive(other)]
        if rivals:
            self.release()
            raise RetailSparkError(
                f"Run {rivals[0].name} is writing to {self._label}. Wait for it, or choose another "
                f"output. A dead run's claim lapses after {DEAD_AFTER_SECONDS // 60} minutes."
            )
        return [other.path for other in self._other_runs() if not self._is_alive(other)]

    def confirm(self) -> None:
        """Check that this run still holds the claim. It is called just before publishing."""
        if self._stop.is_set() or not self._storage.exists(self._owner):
            raise RetailSparkError(f"Another run took over {self._label} while this one stalled.")

    def release(self) -> None:
        self._stop_heartbeat()
        self._storage.delete(self.folder)
        # Another run may just have made its folder here.
        self._storage.delete_if_empty(self._work)

    def abandon(self) -> None:
        """Give up the claim, but leave the run's folder for the next run to recover."""
        self._stop_heartbeat()
        with contextlib.suppress(Exception):
            self._write_owner(pid=None)

    def _stop_heartbeat(self) -> None:
        self._stop.set()
        self._heartbeat.join()

    def _write_owner(self, pid: int | None) -> None:
        """Write `owner.json`. A `pid` of None says that the run has ended."""
        owner = {"host": socket.gethostname(), "pid": pid, "yarn": _yarn_attempt()}
        write_json(self._storage, self._owner, owner)

    def _send_heartbeats(self) -> None:
        while not self._stop.wait(HEARTBEAT_SECONDS):
            # One missed beat does no harm, and the run itself will meet any permanent failure.
            with contextlib.suppress(Exception):
                if not self._storage.exists(self._owner):
                    self._stop.set()
                    return
                self._write_owner(os.getpid())

    def _other_runs(self) -> list[FileEntry]:
        entries = self._storage.children(self._work)
        runs = [entry for entry in entries if _RUN_ID.fullmatch(entry.name)]
        return [entry for entry in runs if entry.path != self.folder]

    def _is_alive(self, other: FileEntry) -> bool:
        owner_files = self._storage.find(f"{other.path}/owner.json")
        owner = read_json(self._storage, owner_files[0].path) if owner_files else {}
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
        last_seen = owner_files[0].modified if owner_files else other.modified
        return now - last_seen < DEAD_AFTER_SECONDS


def _yarn_attempt() -> tuple[str, int] | None:
    """Return the id of this YARN application and the number of this attempt, if under YARN."""
    found = re.search(r"(\d+_\d+)_(\d+)_\d+$", os.environ.get("CONTAINER_ID", ""))
    return (found[1], int(found[2])) if found else None


def _is_running(pid: int) -> bool:
    if os.name != "posix":
        return True
    try:
        # Signal 0 is never delivered. It only asks whether the process exists.
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
