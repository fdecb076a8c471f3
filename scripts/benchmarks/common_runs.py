"""Time a whole run: its steps, its stages and its memory. Each run is recorded for `cost`."""

import contextlib
import json
import os
import resource
import shutil
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import pandas as pd
from common import OUT, Results, show, spark
from common_events import by_stage, log_settings, read_tasks, scaling

EVENTS = OUT / "events"
# The latest measurement of each input, as a JSON file.
RUNS = OUT / "runs"


def start_logged_spark(memory: str) -> None:
    spark(memory, log_settings(EVENTS))


def whole_run(name: str, conf: str | None, inputs: dict[str, Any]) -> None:
    shutil.rmtree(OUT / "chain", ignore_errors=True)
    worker_gb = 0.0
    started = time.time()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(Results, "run", "chain", conf, inputs)
        while wait([running], timeout=2).not_done:
            worker_gb = max(worker_gb, _largest_worker_gb())
    results = running.result()
    driver_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"\n{name}", *results.summary, sep="\n")
    show("Seconds", pd.Series(results.timings))
    print(f"Peak memory of the driver's Python: {driver_gb:.2f} GB")
    print(f"Peak memory of a Python worker: {worker_gb:.2f} GB")
    _show_stages(started, results.seconds)
    record = {
        **results.size,
        "core_seconds": results.seconds * spark().sparkContext.defaultParallelism,
        "driver_gb": driver_gb,
    }
    RUNS.mkdir(exist_ok=True)
    (RUNS / f"{name}.json").write_text(json.dumps(record))


def _show_stages(started: float, seconds: float) -> None:
    [log] = EVENTS.glob(f"{spark().sparkContext.applicationId}*")
    tasks = read_tasks(log, started, started + seconds)
    stages = by_stage(tasks).drop(columns=["start", "end"])
    stages.to_csv(path := OUT / "chain-stages.csv")
    show(f"Stages with a task of half a second; {path} has all", stages.query("longest >= 0.5"))
    show("From the event log", pd.Series(scaling(tasks, seconds)))


def _largest_worker_gb() -> float:
    """The peak among this benchmark's workers that are alive now. Linux only."""
    peaks = [0]
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, IndexError):
            ours = os.getsid(int(folder.name)) == os.getsid(0)
            if ours and "pyspark.daemon" in (folder / "cmdline").read_text():
                peaks.append(int((folder / "status").read_text().split("VmHWM:")[1].split()[0]))
    return max(peaks) / 2**20
