"""Fit the cost model of `check` to the whole runs that `chain` and `wide` have recorded."""

import argparse
import json
import sys

import numpy as np
import pandas as pd
from common import show
from common_runs import RUNS
from scipy.optimize import nnls

from retail_spark.pipeline.cost import estimate_run

TERMS = ["fixed", "series", "rows"]


def fit(runs: pd.DataFrame) -> pd.Series:
    """Core-seconds for each term. Errors are relative, so the largest run does not decide alone."""
    relative = runs[TERMS].div(runs["core_seconds"], axis="index")
    return pd.Series(nnls(relative.to_numpy(), np.ones(len(runs)))[0], TERMS)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    records = {path.stem: json.loads(path.read_text()) for path in sorted(RUNS.glob("*.json"))}
    if len(records) <= len(TERMS):
        sys.exit(f"{RUNS} has {len(records)} runs. Record more with the benchmarks chain and wide.")
    runs = pd.DataFrame.from_dict(records, orient="index").assign(fixed=1.0)
    for name, run in runs.iterrows():
        predicted = fit(runs.drop(index=name)) @ run[TERMS]
        shipped = estimate_run(series=int(run["series"]), rows=int(run["rows"])).core_hours * 3600
        runs.loc[name, "error, fitted on the others"] = predicted / run["core_seconds"] - 1
        runs.loc[name, "error of check"] = shipped / run["core_seconds"] - 1
    show("Runs", runs.drop(columns="fixed"))
    print("\nCore-seconds, fitted on all", fit(runs).to_string(float_format="%.3g"), sep="\n")


if __name__ == "__main__":
    main()
