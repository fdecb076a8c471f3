"""The job `inventory`."""

from collections.abc import Sequence

from retail_spark.engine.dataset import Dataset, Tables, count_where
from retail_spark.inputs import supply as supply_file
from retail_spark.inventory import stage
from retail_spark.pipeline import assortment
from retail_spark.pipeline.forecast import Outlook, look_ahead
from retail_spark.pipeline.run import Run, once


@once()
def supply(run: Run) -> Dataset | None:
    panel, options = run.panel, run.config.inventory
    stock = run.read_if_given(options.stock, "inventory.stock", supply_file.ROLES)
    terms = run.read_if_given(options.terms, "inventory.terms", supply_file.ROLES)
    return supply_file.clean_supply(stock, terms, panel, run.log)


@once()
def order_needs(run: Run) -> stage.Needs:
    return stage.needs(run.panel.shape.calendar, run.config.inventory, supply(run))


def outlook_for_orders(run: Run, others: Sequence[str] = ()) -> Outlook:
    wanted = order_needs(run)
    return look_ahead(
        run, [*run.config.inventory.compare.models, *others], wanted.horizon, wanted.reviews
    )


def order_tables(run: Run, outlook: Outlook, rates: Dataset | None) -> Tables:
    options = run.config.inventory
    settings = stage.settings_of(run.config.forecast.model, options)
    with run.progress.step("Ordering and replaying"):
        tables = stage.inventory_tables(
            outlook.track,
            outlook.final,
            run.panel,
            order_needs(run),
            settings,
            options,
            supply(run),
            rates if options.substitution else None,
            run.log,
        )
    _summarise(run, tables)
    return tables


def _summarise(run: Run, tables: Tables) -> None:
    lines, units = (
        tables["orders"].one(lines=count_where("`order` > 0"), units="sum(`order`)").values()
    )
    run.summary.append(f"Orders: {units or 0:,.0f} units on {lines:,} lines.")
    if not run.config.inventory.stock:
        message = "With no inventory.stock file, orders assume that nothing is on hand or on order."
        run.log.info("orders", "stock", message)
        run.summary.append(message)
    chain = tables["inventory_summary"].where("chosen and level = 'total'").records()
    if chain and chain[0]["cycle_service"] is not None:
        run.summary.append(
            f"Replay: cycle service {chain[0]['cycle_service']:.1%}, fill rate "
            f"{chain[0]['fill_rate']:.1%}, {chain[0]['average_on_hand']:,.0f} units in stock."
        )
    else:
        run.skip("replay", "the history is too short for a whole order cycle.")


def inventory(run: Run) -> Tables:
    outlook = outlook_for_orders(run)
    substitutes = run.config.inventory.substitution and assortment.possible(run)
    return order_tables(run, outlook, assortment.fitted(run).rates if substitutes else None)
