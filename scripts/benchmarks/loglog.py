"""The transference paper's regression on Frat: its diagnostics, and its test on range changes."""

import pandas as pd
from common import Results, shared, show


def main() -> None:
    shared("data/frat")
    results = Results("transference", "paper-transference", "paper-transference", {})
    show("Seconds", pd.Series(results.timings))
    terms = results["coefficients"]
    slopes = terms[~terms["term"].str.startswith("item ")]
    show("What became of each slope", pd.crosstab(slopes["term"], slopes["status"]))
    fits = terms.drop_duplicates(["store", "community"])
    show(f"Medians of {len(fits)} regressions", fits[["r2", "durbin_watson"]].median())
    walkoff = results["walkoff"]
    show("Walk-off", walkoff["walkoff"].quantile([0.1, 0.5, 0.9]))
    print(f"Implausible: {walkoff['implausible'].mean():.0%}")
    show("Past range changes", results["validation"].sort_values(["scope", "wape"]))


if __name__ == "__main__":
    main()
