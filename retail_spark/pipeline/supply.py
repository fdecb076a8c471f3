"""Stock, terms and deliveries, read once."""

from retail_spark.engine.dataset import Dataset
from retail_spark.errors import InputError
from retail_spark.inputs import deliveries
from retail_spark.inputs import supply as supply_file
from retail_spark.pipeline.histories import histories
from retail_spark.pipeline.run import Run, once


@once()
def supply(run: Run) -> Dataset | None:
    options = run.config.inventory
    stock = run.read_if_given(options.stock, "inventory.stock", supply_file.ROLES)
    terms = run.read_if_given(options.terms, "inventory.terms", supply_file.ROLES)
    due = run.read_if_given(options.deliveries, "inventory.deliveries", deliveries.ROLES)
    if not (stock or terms or due):
        return None
    panel = histories(run)
    rows = supply_file.clean_supply(stock, terms, panel, run.log)
    rows = panel.series.select("store", "item").join(rows, ["store", "item"], "left")
    if due:
        rows = rows.join(
            deliveries.clean_deliveries(due, panel, run.log), ["store", "item"], "left"
        )
    for cost in ("holding_cost", "shortage_cost"):
        if options.target == "cost" and not getattr(options, cost):
            for row in rows.where(f"{cost} is null").order_by("item", limit=1).records():
                raise InputError(
                    f"target: cost needs a {cost} for item {row['item']}. Give it in the "
                    f"terms, or in inventory.{cost}."
                )
    return rows.checkpoint()


def empty_shelves(run: Run) -> Dataset | None:
    rows = supply(run)
    return None if rows is None else rows.where("on_hand <= 0")
