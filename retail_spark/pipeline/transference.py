"""The jobs `transference` and `scenario`."""

from dataclasses import replace

import pandas as pd

from retail_spark.demand.repair.stage import repair_panel
from retail_spark.engine.dataset import Dataset, Tables, sql_divide
from retail_spark.engine.log import Log
from retail_spark.inputs import scenario as scenario_file
from retail_spark.panel.catalogue import Catalogue
from retail_spark.pipeline.histories import repaired
from retail_spark.pipeline.routine import stored_fits
from retail_spark.pipeline.run import Run, once
from retail_spark.routine.fits import RATES
from retail_spark.transference.advice.recommend_stage import advise_on_range, check_options
from retail_spark.transference.advice.scenario_stage import scenario_tables
from retail_spark.transference.borrowed_demand_stage import substitution_rates
from retail_spark.transference.fit.community_stage import check_sizes
from retail_spark.transference.fit.stage import (
    fit_transference,
    planned_newcomers,
    transference_tables,
)
from retail_spark.transference.model.fitted import TransferenceFit
from retail_spark.transference.validation.stage import validation_tables


@once("Fitting transference")
def fitted(run: Run) -> TransferenceFit:
    check_limits(run)
    return fit_transference(repaired(run).panel, run.config.transference, run.log)


def _has_rivals(run: Run) -> bool:
    items = run.panel.catalogue.items
    return bool(items.loc[items["sold"], "category"].duplicated().any())


def possible(run: Run) -> bool:
    """Whether any item has a rival. Says so, if not."""
    if _has_rivals(run):
        return True
    run.skip("transference", "no category has more than one item.")
    return False


def transference(run: Run) -> Tables:
    fit = fitted(run)
    options = run.config.transference
    tables = transference_tables(fit, run.log)
    lost = sql_divide("sum(units * walkoff)", "sum(units)")
    count, walkoff = tables["walkoff"].aggregate(count="count(*)", lost=lost).values()
    run.summary.append(
        f"Transference: {count:,} listings (an item in a store) fall into "
        f"{fit.community_count:,} communities of substitutes. If one were delisted, on "
        "average "
        f"{walkoff or 0:.0%} of its units would be lost (walk-off), and the rest would move to "
        "others."
    )
    if options.validation:
        with run.progress.step("Validating on past range changes"):
            tables |= validation_tables(
                repaired(run).panel, options, planned_newcomers(run.panel), run.log
            )
        scores = tables["validation"].where("scope = 'item'").order_by("wape").records()
        found = ", ".join(
            f"{row['method']} {row['wape']:.3f}"
            + (f" ({row['verdict']})" if row["verdict"] else "")
            for row in scores
        )
        run.summary.append(f"WAPE per item after past range changes: {found or 'none were found'}.")
    return tables


def check_limits(run: Run) -> None:
    """Refuse straight after reading what the fit would refuse later."""
    if _has_rivals(run):
        check_sizes(run.panel.catalogue, run.config.transference)


def check_advice(run: Run) -> None:
    check_options(run.panel, run.config.scenario.recommend)


def proposed_delistings(run: Run) -> Tables:
    fit = fitted(run)
    with run.progress.step("Choosing ranges"):
        return advise_on_range(fit, run.panel, run.config.scenario.recommend, run.log)


def lending_rates(run: Run, known: int) -> Dataset | None:
    """The rates at which stock-outs lent demand to substitutes, learnt from the first `known`
    periods. None if the inputs cannot show that."""
    shape = run.panel.shape
    config = run.config
    if not (config.forecast.substitution and shape.has_stock and _has_rivals(run)):
        return None
    if known == shape.calendar.length:
        return run.earlier(RATES) if stored_fits(run) else substitution_rates(fitted(run))
    with run.progress.step("Fitting transference"):
        # Its notes would be on a past that the user did not ask about.
        quiet = Log()
        past = run.panel.until(known)
        past = repair_panel(
            past, past.keep_outliers, config.forecast.holidays, quiet, past.shape.calendar.length
        ).panel
        return substitution_rates(fit_transference(past, config.transference, quiet))


@once()
def read_scenario(run: Run) -> tuple[pd.DataFrame, Catalogue] | None:
    panel = run.panel
    table = run.read_if_given(run.config.scenario, "scenario", scenario_file.ROLES)
    names = {**panel.columns, **run.config.items.columns, "item": panel.columns["item"]}
    return scenario_file.clean_scenario(table, panel.catalogue, names, run.log) if table else None


def scenario(run: Run) -> Tables:
    if (given := read_scenario(run)) is None:
        run.skip("scenario", "no scenario.path is given, so only delistings are proposed.")
        return proposed_delistings(run)
    panel = repaired(run).panel
    (changes, catalogue) = given
    prices = changes[changes["add"]].groupby("item")["price"].mean().to_dict()
    with run.progress.step("Playing the scenario"):
        # New items need a place in their categories' fits; any other change uses the run's own.
        if catalogue.items.loc[list(prices), "sold"].all():
            fit = fitted(run)
        else:
            touched = catalogue.items.loc[changes["item"], "category"]
            part = replace(panel, catalogue=catalogue).within(set(touched))
            fit = fit_transference(part, run.config.transference, run.log, prices)
        tables = scenario_tables(fit, changes, run.log)
    chain = tables["chain_scenario_summary"].records()[0]
    rates = "".join(
        f", {n} {chain[n]:.0%}" for n in ("walkoff", "incrementality") if chain[n] is not None
    )
    run.summary.append(
        f"Scenario: the affected communities go from {chain['units_before'] or 0:,.1f} to "
        f"{chain['units_after'] or 0:,.1f} units a {panel.shape.calendar.name}{rates}."
    )
    return {**tables, **proposed_delistings(run)}
