"""The jobs `demand` and `price-response`."""

from retail_spark.demand.stage import demand_tables
from retail_spark.engine.dataset import Tables, sums
from retail_spark.pipeline.histories import repaired
from retail_spark.pipeline.run import Run


def demand(run: Run) -> Tables:
    panel = repaired(run).panel
    with run.progress.step("Estimating demand"):
        tables = demand_tables(panel, run.log)
    totals = sums("units", "lost_units", "suspected_periods")
    sold, lost, suspected = tables["lost_sales"].aggregate(**totals).values()
    if panel.shape.has_stock:
        run.summary.append(
            f"Demand: {sold:,.0f} units were sold, and stock-outs hid about {lost:,.0f} more."
        )
    else:
        run.skip(
            "stock-out correction",
            f"the sales have no in_stock or days_available. {suspected:,} periods lie in runs of "
            "zeros too long for the item, and are flagged in the table demand.",
        )
    return tables


def price_response_job(run: Run) -> Tables:
    from retail_spark.demand.price_response.stage import price_response_tables

    panel = repaired(run).panel
    config = run.config
    with run.progress.step("Fitting the ensemble"):
        tables = price_response_tables(
            panel, config.price_response, config.forecast.holidays, run.log
        )
    ensembles = tables["price_response"].where("model = 'ensemble'")
    rows = ensembles.order_by("category", "form desc").records()
    for category in list(dict.fromkeys(row["category"] for row in rows))[:20]:
        scores = (f"{row['form']} {row['rmse']:.3f}" for row in rows if row["category"] == category)
        run.summary.append(f"Test RMSE in {category}: {', '.join(scores)}.")
    return tables
