"""What Spark's event log says of a run: how much of it more machines could shorten."""

import heapq
import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

PROJECTED_CORES = (16, 128, 1024)


def log_settings(folder: Path) -> dict[str, str]:
    folder.mkdir(parents=True, exist_ok=True)
    switches = {"enabled": "true", "compress": "false", "rolling.enabled": "false"}
    return {f"spark.eventLog.{k}": v for k, v in {**switches, "dir": str(folder.resolve())}.items()}


def read_tasks(log: Path, start: float, end: float) -> pd.DataFrame:
    """The tasks between these times, each with its stage and the run's step."""
    tasks = []
    steps = dict[int, str]()
    with log.open() as lines:
        for line in lines:
            if line.startswith('{"Event":"SparkListenerTaskEnd"') and line.endswith("\n"):
                event = json.loads(line)
                times = (event["Task Info"][key] / 1000 for key in ("Launch Time", "Finish Time"))
                tasks.append((event["Stage ID"], *times))
            elif line.startswith('{"Event":"SparkListenerJobStart"') and line.endswith("\n"):
                event = json.loads(line)
                step = event["Properties"].get("spark.job.description", "").split("\n")[0]
                steps |= dict.fromkeys(event["Stage IDs"], step[:40])
    rows = pd.DataFrame(tasks, columns=["stage", "start", "end"])
    rows = rows[rows["start"].between(start, end)]
    return rows.assign(seconds=rows["end"] - rows["start"], step=rows["stage"].map(steps))


def by_stage(tasks: pd.DataFrame) -> pd.DataFrame:
    return tasks.groupby(["stage", "step"]).agg(
        tasks=("seconds", "size"),
        longest=("seconds", "max"),
        seconds=("seconds", "sum"),
        start=("start", "min"),
        end=("end", "max"),
    )


def covered(spans: pd.DataFrame) -> float:
    """Seconds that lie in at least one span."""
    spans = spans.sort_values("start")
    reached = spans["end"].cummax().shift(fill_value=0)
    return float((spans["end"] - spans["start"].clip(lower=reached)).clip(lower=0).sum())


def makespan(seconds: Iterable[float], cores: int) -> float:
    """Each task in turn goes to the core that is free first."""
    free = [0.0] * cores
    for each in seconds:
        heapq.heapreplace(free, free[0] + each)
    return max(free)


def scaling(tasks: pd.DataFrame, seconds: float) -> dict[str, float]:
    """A moment is serial if no stage of two tasks or more is running. The projection keeps that
    time, and runs the other stages one after another, with the same tasks."""
    wide = by_stage(tasks).query("tasks > 1")
    serial = seconds - covered(wide)
    spread = tasks[tasks["stage"].isin(wide.index.get_level_values("stage"))].sort_values("start")
    projected = {
        f"projection: seconds on {cores:,} cores": serial
        + spread.groupby("stage")["seconds"].agg(makespan, cores).sum()
        for cores in PROJECTED_CORES
    }
    return {
        "seconds": seconds,
        "serial seconds": serial,
        "serial share": serial / seconds,
        **projected,
    }
