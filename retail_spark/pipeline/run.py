"""One run's config and inputs, and the results that its stages share."""

import contextlib
import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from pyspark.sql import DataFrame

from retail_spark.config import Config
from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.log import Log
from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError
from retail_spark.files.parts import frame_part
from retail_spark.files.source import Source
from retail_spark.forecast.schedule import fold_origins
from retail_spark.inputs import events, lookups, plan, signals
from retail_spark.inputs.sales import clean as sales
from retail_spark.inputs.table import Table, open_table
from retail_spark.options.reconcile import DEFAULT_HIERARCHY
from retail_spark.outputs.publish import Output
from retail_spark.panel.calendar import Calendar
from retail_spark.panel.panel import SalesPanel
from retail_spark.pipeline.panel import assemble_panel
from retail_spark.progress import Progress
from retail_spark.series.signals import Signal

T = TypeVar("T")


class Run:
    def __init__(
        self,
        engine: Engine,
        config: Config,
        job: str,
        progress: Progress | None = None,
        frames: Mapping[str, DataFrame] | None = None,
        panel: SalesPanel | None = None,
        output: Output | None = None,
    ) -> None:
        """The library passes `frames` in place of the sections' files, and a ready `panel`."""
        self.engine = engine
        self.config = config
        self.job = job
        self.progress = progress or Progress()
        self._frames = frames or {}
        self._panel = panel
        self._output = output
        self.log = Log()
        self.inputs: list[Table] = []
        # Lines of the summary on standard output, where alarms come first.
        self.alarms: list[str] = []
        self.summary: list[str] = []
        self.results: dict[Callable[..., Any], Any] = {}
        # One for each step that is done `once`.
        self.locks: dict[Callable[..., Any], threading.RLock] = {}
        # By name, the tables that are written in labelled parts.
        self.parts: dict[str, Mapping[str, Dataset]] = {}
        # The figures by which the gate compares runs.
        self.vitals: dict[str, Any] = {}

    @property
    def earlier_tables(self) -> Mapping[str, Mapping[str, Any]]:
        return self._output.all_tables() if self._output else {}

    @property
    def earlier_vitals(self) -> list[Mapping[str, Any]]:
        return list(self._output.earlier.get("vitals", [])) if self._output else []

    def earlier(self, name: str, *, local: bool = False) -> Dataset | None:
        """A table that an earlier run left. It is read where the panel is, unless it is small
        enough
        to be `local` at any size of chain."""
        if name in self._frames:
            return self.engine.in_spark(self._frames[name])
        if self._output is None or name not in self.earlier_tables:
            return None
        return self._output.read(name, local or self.panel.series.is_local)

    def in_parts(self, name: str, parts: Mapping[str, Dataset]) -> Dataset:
        """A table of earlier runs' parts, with this run's last.

        A folder keeps the earlier parts' files, so there the new part stands for the table.
        """
        if self._output is None:
            return union(parts.values())
        self.parts[name] = parts
        return list(parts.values())[-1]

    def read(self, source: Source, section: str, expected: Sequence[str] = ()) -> Table:
        if section in self._frames:
            part = frame_part(self.engine, self._frames[section], section)
            return Table(
                engine=self.engine, parts=[part], section=section, options=source, label=section
            )
        table = open_table(
            self.engine, source=source, section=section, notes=self.log, expected=expected
        )
        self.inputs.append(table)
        # Executors write nothing for a run whose inputs all stay on the driver.
        if self._output and not table.is_small:
            self._output.check_shared()
        return table

    def read_if_given(
        self, source: Source | None, section: str, expected: Sequence[str] = ()
    ) -> Table | None:
        return self.read(source, section, expected) if source and source.given else None

    def read_signals(self) -> list[Signal]:
        assert self.config.signals is not None
        source = self.config.signals
        exports = [] if source.table else signals.read_exports(self.engine, source, self.log)
        return exports or signals.table_signals(
            self.read(source, "signals", signals.ROLES), self.log
        )

    def has(self, step: Callable[..., Any]) -> bool:
        return step in self.results

    def skip(self, stage: str, reason: str) -> None:
        self.log.info(stage, "skipped", reason)
        self.summary.append(f"Skipped {stage}: {reason}")

    @property
    def hierarchy(self) -> list[list[str]]:
        return DEFAULT_HIERARCHY if self.config.hierarchy is None else self.config.hierarchy

    def periods_known(self, calendar: Calendar) -> int:
        """The periods whose sales may decide how the whole input is read. In a backtest, those are
        the ones that its first fold knows."""
        if self.job != "backtest":
            return calendar.length
        return fold_origins(calendar, self.config.forecast.horizon, self.config.backtest)[0]

    @property
    def panel(self) -> SalesPanel:
        return self._panel or read_inputs(self)[0]


def once(step: str = "") -> Callable[[Callable[[Run], T]], Callable[[Run], T]]:
    """Cache a function of the run, so that it is done once however many stages or threads need it.
    With a `step`, it shows under that name in the progress and the timings."""

    def decorate(function: Callable[[Run], T]) -> Callable[[Run], T]:
        @functools.wraps(function)
        def cached(run: Run) -> T:
            with run.locks.setdefault(cached, threading.RLock()):
                if not run.has(cached):
                    with run.progress.step(step) if step else contextlib.nullcontext():
                        run.results[cached] = function(run)
            return cast(T, run.results[cached])

        return cached

    return decorate


@once("Reading inputs")
def read_inputs(run: Run) -> tuple[SalesPanel, sales.Sales]:
    config = run.config
    if config.sales is None:
        raise InputError(f"The job {run.job} needs the key 'sales.path'.")
    labels = [*config.stores.attributes, *(name for level in run.hierarchy for name in level)]
    if config.transference.communities != "auto":
        labels.append(config.transference.communities)
    if config.scenario.recommend.by not in ("store", "chain"):
        labels.append(config.scenario.recommend.by)
    if config.signals and config.signals.region:
        labels.append(config.signals.region)
    item_columns = [*lookups.ITEM_ROLES, *config.items.attributes]
    plan_columns = [*plan.ROLES, *config.sales.columns.values()]
    panel, clean = assemble_panel(
        sales=run.read(config.sales, "sales", sales.ROLES),
        items=run.read_if_given(config.items, "items", item_columns),
        stores=run.read_if_given(config.stores, "stores", ["store", *config.stores.attributes]),
        plan=run.read_if_given(config.plan, "plan", plan_columns),
        events=run.read_if_given(config.events, "events", events.ROLES),
        options=config.sales,
        item_options=config.items,
        labels=labels,
        periods_known=run.periods_known,
        log=run.log,
    )
    run.engine.expect(series=panel.count, cells=panel.cells)
    return panel, clean
