"""Eight weekly updates beside refitting each week: their time, and their live accuracy."""

import argparse
import shutil
from typing import Any

import pandas as pd
from common import OUT, Results, shared, show

LAST_DAYS = {"breakfast-at-the-frat": "2011-12-28", "m5-all": "2016-05-22"}
UPDATES = 8


def play(conf: str, job: str, *, update: bool, weeks: int) -> list[Results]:
    """Run the job into one folder, with a week more of sales each time."""
    name = f"weekly-{conf}-{job}-{update}"
    shutil.rmtree(OUT / name, ignore_errors=True)
    # The first run fits, the updates follow, and the last run only scores the one before it.
    ends = pd.date_range(end=LAST_DAYS[conf], periods=UPDATES + 2, freq="7D")[:weeks]
    changes: dict[str, Any] = {"update.enabled": update}
    return [Results(job, name, conf, {**changes, "sales.until": end.date()}) for end in ends]


def compare_time(conf: str) -> None:
    full, update = play(conf, "run", update=True, weeks=2)
    show(f"{conf}: seconds", {"full": full.timings, "update": update.timings})
    print(f"An update takes {update.seconds / full.seconds:.0%} of a full run.")


def compare_accuracy(conf: str) -> None:
    """Live WAPE, averaged over the steps by their numbers of forecasts."""
    scores = {}
    for name, update in (("refitted", False), ("updated", True)):
        last_run = play(conf, "forecast", update=update, weeks=UPDATES + 2)[-1]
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
