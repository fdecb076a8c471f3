"""Time and memory of the whole run on Frat from a cold start, also through spark-submit."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import OUT, shared, show


def session_memory(leader: int) -> float:
    """GB in use by a process and all that it started, shared pages counted once. Linux only."""
    kilobytes = 0
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if os.getsid(int(folder.name)) == leader:
                kilobytes += int((folder / "smaps_rollup").read_text().split("Pss:")[1].split()[0])
    return kilobytes / 2**20


def measure(*command: str) -> dict[str, float]:
    config = ["--config", "conf/breakfast-at-the-frat.yaml", "--set", f"output={OUT / 'footprint'}"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    started = time.perf_counter()
    peak = 0.0
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        [*command, *config],
        env={**os.environ, "PATH": path},
        stdout=quiet,
        stderr=quiet,
        start_new_session=True,
    ) as process:
        while process.poll() is None:
            peak = max(peak, session_memory(process.pid))
            time.sleep(1)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed.")
    return {"seconds": time.perf_counter() - started, "peak GB": peak, **soundness()}


def soundness() -> dict[str, float]:
    forecasts, walkoff, flows = (
        pd.read_parquet(OUT / "footprint" / name)
        for name in ("forecasts", "walkoff", "transference")
    )
    totals = forecasts.pivot_table("forecast", "date", "level", "sum")
    whole = walkoff.set_index(["store", "item"])["walkoff"].add(
        flows.groupby(["store", "item"])["rate"].sum(), fill_value=0
    )
    return {
        "bad forecasts": (
            ~(np.isfinite(forecasts["forecast"]) & (forecasts["forecast"] >= 0))
        ).sum(),
        "levels": totals.shape[1],
        "largest gap": np.ptp(totals.to_numpy(), axis=1).max(),
        "walk-off outside 0 to 1": (~walkoff["walkoff"].between(0, 1)).sum(),
        "rates off 1 by": (whole - 1).abs().max(),
    }


def main() -> None:
    shared("data/frat")
    runs = {
        "retail-spark": measure("retail-spark", "run"),
        "spark-submit": measure("spark-submit", "jobs/run.py"),
    }
    show("The run on Frat", runs)


if __name__ == "__main__":
    main()
