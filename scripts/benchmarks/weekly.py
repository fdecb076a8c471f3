"""Weekly updates: their time beside a full run, and their live accuracy beside refitting."""

import argparse
import shutil
import sys
from collections.abc import Iterator
from typing import Any

import pandas as pd
from common import OUT, Results, shared, show

LAST_DAYS = {"breakfast-at-the-frat": "2011-12-28", "m5-all": "2016-05-22"}
UPDATES = 8
# The updates that are timed. By the last, the archive reaches far beyond the horizon.
TIMED_UPDATES = 9


def play(conf: str, job: str, *, weeks: int, changes: dict[str, Any]) -> Iterator[Results]:
    """Run the job into one folder, with a week more of sales each time."""
    name = f"weekly-{conf}-{job}"
    shutil.rmtree(OUT / name, ignore_errors=True)
    for end in pd.date_range(end=LAST_DAYS[conf], periods=weeks, freq="7D"):
        yield Results(job, name, conf, {**changes, "sales.until": end.date()})


def compare_time(conf: str) -> None:
    """One full run and then only updates, since the fits are never too old."""
    changes = {"update.enabled": True, "update.refit_every": 1_000}
    runs = play(conf, "run", weeks=1 + TIMED_UPDATES, changes=changes)
    full = next(runs)
    timings = {"full": full.timings}
    for number, update in enumerate(runs, start=1):
        if "Updated, with the stored fits." not in update.summary:
            sys.exit(f"Update {number} fitted afresh: {' '.join(update.summary)}")
        timings[f"update {number}"] = update.timings
        share = update.seconds / full.seconds
        print(
            f"Update {number} takes {update.seconds:.0f} s, {share:.0%} of a full run.", flush=True
        )
    show(f"{conf}: seconds", timings)


def compare_accuracy(conf: str) -> None:
    """Live WAPE, averaged over the steps by their numbers of forecasts."""
    scores = {}
    for name, update in (("refitted", False), ("updated", True)):
        # The first run fits, the updates follow, and the last run only scores the one before it.
        *_, last_run = play(conf, "forecast", weeks=UPDATES + 2, changes={"update.enabled": update})
        rows = last_run["live_accuracy"]
        rows = rows.query("model == 'published' and level in ('total', 'store/item')")
        by_level = rows.assign(weighted=rows["wape"] * rows["points"]).groupby("level")
        scores[name] = by_level["weighted"].sum() / by_level["points"].sum()
    show(f"{conf}: live WAPE", scores)


def main() -> None:
    parts = ["time", "accuracy"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=LAST_DAYS, default=list(LAST_DAYS))
    parser.add_argument("--part", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    shared("data")
    for conf in args.data:
        if "time" in args.part:
            compare_time(conf)
        if "accuracy" in args.part:
            compare_accuracy(conf)


if __name__ == "__main__":
    main()
