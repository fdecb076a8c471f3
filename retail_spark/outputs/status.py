"""`status.json`: how the last run ended, for cluster modes that hide the exit status."""

import contextlib
import datetime
from collections.abc import Iterator

from retail_spark.errors import exit_status
from retail_spark.files.storage import Storage
from retail_spark.outputs.stored import read_json, write_json
from retail_spark.redact import redact

STATUS = "status.json"


@contextlib.contextmanager
def recording_status(storage: Storage, root: str, job: str, run: str | None) -> Iterator[None]:
    """A run that is killed stays `running`."""

    def record(state: str, status: int | None = None, message: str | None = None) -> None:
        path = f"{root}/{STATUS}"
        now = datetime.datetime.now(datetime.timezone.utc)
        facts = {"product": "retail-spark", "run": run, "job": job, "state": state}
        ending = {"exit_status": status, "retry": status == 1, "message": message}
        # The run's own outcome matters more than the record of it.
        with contextlib.suppress(OSError):
            there = storage.entry(path)
            if not (there and there.size) or read_json(storage, path).get("product"):
                write_json(storage, path, facts | ending | {"time": f"{now:%Y-%m-%dT%H:%M:%SZ}"})

    record("running")
    try:
        yield
    except BaseException as error:
        record("failed", exit_status(error), redact(str(error) or type(error).__name__)[:2000])
        raise
    record("succeeded", 0)
