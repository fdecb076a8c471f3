"""Eight weekly updates beside refitting each week: their time, and their live accuracy."""

import argparse
import shutil
from typing import Any

import pandas as pd
from common import OUT, Results, shared, show

LAST_DAYS = {"breakfast-at-the-frat": "2011-12-28", "m5-all": "2016-05-22"}
UPDATES = 8


def play(conf: str, job: str, update: bool, weeks: int) -> list[Results]:
    """The last run only scores the one before it."""
    name = f"weekly-{conf}-{job}-{update}"
    shutil.rmtree(OUT / name, ignore_errors=True)
    ends = pd.date_range(end=LAST_DAYS[conf], periods=UPDATES + 2, freq="7D")[:weeks]
    changes: dict[str, Any] = {"update.enabled": update}
    return [Results(job, name, conf, {**changes, "sales.until": end.date()}) for end in ends]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=LAST_DAYS, default=list(LAST_DAYS))
    parser.add_argument(
        "--part", nargs="+", choices=["time", "accuracy"], default=["time", "accuracy"]
    )
    args = parser.parse_args()
    shared("data")
    for conf in args.data:
        if "time" in args.part:
            full, update = play(conf, "run", True, 2)
            show(f"{conf}: seconds", {"full": full.timings, "update": update.timings})
            print(f"An update takes {update.seconds / full.seconds:.0%} of a full run.")
        if "accuracy" in args.part:
            scores = {}
            for name, updating in (("refitted", False), ("updated", True)):
                rows = play(conf, "forecast", updating, UPDATES + 2)[-1]["live_accuracy"]
                own = rows.query("model == 'published' and level in ('total', 'store/item')")
                sums = own.assign(wape=own["wape"] * own["points"]).groupby("level")
                scores[name] = sums["wape"].sum() / sums["points"].sum()
            show(f"{conf}: live WAPE", scores)


if __name__ == "__main__":
    main()
