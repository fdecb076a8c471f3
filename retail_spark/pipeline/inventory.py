"""The job `inventory`."""

from collections.abc import Sequence

import numpy as np

from retail_spark.engine.dataset import Dataset, Tables, count_where
from retail_spark.forecast.record.schedule import ReplayRequest
from retail_spark.forecast.record.track_record import TrackRecord
from retail_spark.inventory import stage
from retail_spark.inventory.settings import replay_request, settings_of
from retail_spark.options.inventory import Comparison
from retail_spark.pipeline import routine, transference
from retail_spark.pipeline.forecast import (
    Outlook,
    fits_to_store,
    outlook_of,
    outlook_tables,
    together,
    track_to_now,
)
from retail_spark.pipeline.forecast_steps import reconciled
from retail_spark.pipeline.run import Run, once
from retail_spark.pipeline.supply import supply
from retail_spark.reconcile.override_stage import Overrides


@once()
def order_needs(run: Run) -> ReplayRequest:
    panel = run.panel
    config = run.config
    return replay_request(
        panel.shape.calendar, panel.count, config.forecast.horizon, config.inventory, supply(run)
    )


def track_for_orders(run: Run, others: Sequence[str] = ()) -> tuple[TrackRecord, Overrides | None]:
    return track_to_now(run, [*run.config.inventory.compare.models, *others], order_needs(run))


def order_tables(run: Run, outlook: Outlook, rates: Dataset | None) -> Tables:
    options = run.config.inventory
    chosen = run.config.forecast.model
    final = outlook.settled.select("key", "model", "final")
    stored = routine.stored_fits(run)
    if stored:
        options = options.model_copy(update={"compare": Comparison()})
    if others := [model for model in options.compare.models if model != chosen]:
        final = final.append(
            reconciled(run, outlook.track.only(*others)).select("key", "model", "final")
        )
    settings = settings_of(chosen, options)
    guard = run.config.forecast.guard
    with run.progress.step("Ordering and replaying"):
        blind = not (options.stock or options.deliveries)
        moves = rates if options.substitution else None
        shifts = np.array(stored["shifts"]) if stored else None
        tables, shifts = stage.inventory_tables(
            outlook.track,
            final,
            settings,
            options,
            guard,
            blind,
            supply(run),
            moves,
            run.log,
            shifts,
        )
    _summarise(run, tables)
    return together(outlook_tables(run, outlook), tables) | fits_to_store(run, outlook, shifts)


def _summarise(run: Run, tables: Tables) -> None:
    lines, units = (
        tables["orders"].aggregate(lines=count_where("`order` > 0"), units="sum(`order`)").values()
    )
    run.summary.append(f"Orders: {units or 0:,.0f} units on {lines:,} lines.")
    run.vitals["orders"] = float(units or 0)
    if not run.config.inventory.stock:
        message = "With no inventory.stock file, orders assume that nothing is on hand or on order."
        run.log.info("orders", "stock", message)
        run.summary.append(message)
    if "inventory_summary" not in tables:
        return
    chain = tables["inventory_summary"].where("chosen and level = 'total'").records()
    if chain and chain[0]["cycle_service"] is not None:
        run.summary.append(
            f"Replay: cycle service {chain[0]['cycle_service']:.1%}, fill rate "
            f"{chain[0]['fill_rate']:.1%}, {chain[0]['average_on_hand']:,.0f} units in stock."
        )
    else:
        run.skip("replay", "the history is too short for a whole order cycle.")


def inventory(run: Run) -> Tables:
    outlook = outlook_of(run, *track_for_orders(run))
    substitutes = (
        run.config.inventory.substitution
        and not routine.stored_fits(run)
        and transference.possible(run)
    )
    tables = order_tables(run, outlook, transference.fitted(run).rates if substitutes else None)
    routine.check_orders(run)
    return tables
