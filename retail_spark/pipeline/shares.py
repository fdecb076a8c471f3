"""The job `shares`."""

from retail_spark.engine.dataset import Tables
from retail_spark.pipeline.histories import histories
from retail_spark.pipeline.run import Run
from retail_spark.shares.stage import share_tables


def shares(run: Run) -> Tables:
    panel = histories(run)
    with run.progress.step("Training share networks"):
        tables = share_tables(panel, run.config.shares, run.log)
    overall = tables["share_accuracy"].where("category = 'all' and wape is not null")
    rows = overall.order_by("horizon", "wape").records()
    for horizon in dict.fromkeys(row["horizon"] for row in rows):
        scores = (f"{row['model']} {row['wape']:.3f}" for row in rows if row["horizon"] == horizon)
        run.summary.append(f"WAPE of shares at horizon {horizon}: {', '.join(scores)}.")
    return tables
