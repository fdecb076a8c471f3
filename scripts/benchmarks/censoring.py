"""Both kinds of censoring: hidden days of FreshRetailNet, and the zero-sales ensemble on M5."""

import pandas as pd
from common import Results, errors, shared, show

# The columns of `price_response` that correspond to each of the paper's tables.
PAPER_TABLES = {
    "Table 3": ["rmse", "weight"],
    "Table 4": ["marginal_effect", "marginal_effect_error"],
}


def main() -> None:
    hidden = pd.read_parquet(shared("data/fresh/hidden.parquet"))
    hidden = hidden.rename(columns={"dt": "date", "store_id": "store", "product_id": "item"})
    demand = Results("demand", "fresh", "fresh", {})["demand"]
    rows = hidden.astype({"store": str, "item": str}).merge(demand, on=["store", "item", "date"])
    scores = {name: errors(rows[name], rows["true_sales"]) for name in ("units", "demand")}
    show(f"{len(rows):,} of {len(hidden):,} hidden days", pd.DataFrame(scores).T)

    shared("data/m5")
    table = Results("price-response", "price-response", "paper-censored-demand", {})[
        "price_response"
    ]
    for title, values in PAPER_TABLES.items():
        show(title, table.pivot(index="model", columns="form", values=values))
    ensembles = table.query("model == 'ensemble'").set_index("form")
    show("Gain over the plain ensemble", ensembles[["rmse_gain", "rmse_gain_error", "p_value"]])


if __name__ == "__main__":
    main()
