"""Record in `status.json` how the last run ended, since cluster modes hide the exit status."""

import contextlib
import datetime
from collections.abc import Iterator

from retail_spark.errors import exit_status
from retail_spark.files.storage import Storage
from retail_spark.outputs.stored import read_json, write_json
from retail_spark.redact import redact

STATUS = "status.json"
_MAX_MESSAGE_LENGTH = 2000


@contextlib.contextmanager
def recording_status(storage: Storage, root: str, job: str, run: str | None) -> Iterator[None]:
    """Record the state of the enclosed run. A run that is killed stays `running`."""

    def record(state: str, status: int | None = None, message: str | None = None) -> None:
        path = f"{root}/{STATUS}"
        now = datetime.datetime.now(datetime.timezone.utc)
        facts = {"product": "retail-spark", "run": run, "job": job, "state": state}
        ending = {"exit_status": status, "retry": status == 1, "message": message}
        # The run's own outcome matters more than the record of it.
        with contextlib.suppress(OSError):
            # A file of this name that the user wrote is left alone.
            existing = storage.entry(path)
            if not (existing and existing.size) or read_json(storage, path).get("product"):
                write_json(storage, path, facts | ending | {"time": f"{now:%Y-%m-%dT%H:%M:%SZ}"})

    record("running")
    try:
        yield
    except BaseException as error:
        message = redact(str(error) or type(error).__name__)
        record("failed", exit_status(error), message[:_MAX_MESSAGE_LENGTH])
        raise
    record("succeeded", status=0)
