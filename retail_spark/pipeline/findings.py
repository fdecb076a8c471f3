"""What a run must tell its user before anything else."""

from retail_spark.engine.dataset import Dataset, Tables
from retail_spark.panel.life import STOPPED, STORE_CLOSED
from retail_spark.pipeline.histories import repaired
from retail_spark.pipeline.jobs import JOBS
from retail_spark.pipeline.run import Run
from retail_spark.report.decisions import WORST_FIRST


def run_job_tables(run: Run) -> Tables:
    """The job's own tables, and those that every job gives which learns from sales."""
    tables = JOBS[run.job].load()(run)
    if run.has(repaired):
        tables["adjustments"] = repaired(run).adjustments
    if "exceptions" in tables:
        tables["exceptions"] = tables["exceptions"].checkpoint().order_by(*WORST_FIRST)
        _lead_with_exceptions(run, tables["exceptions"])
    return tables


def _lead_with_exceptions(run: Run, exceptions: Dataset) -> None:
    counts = dict(exceptions.group("kind", n="count(*)").collect().to_numpy())
    if stopped := counts.get(STOPPED, 0) + counts.get(STORE_CLOSED, 0):
        run.summary.append(
            f"{stopped:,} steady seller(s) stopped in the past year and get no order; "
            "exceptions names them."
        )
    if held := sum(count for kind, count in counts.items() if kind.endswith("held")):
        worst = exceptions.order_by(limit=1).records()[0]
        message = (
            f"{held:,} forecast(s) or order(s) were far beyond what their history supports, "
            "and were "
            f"held. The worst is {worst['store']}/{worst['item']}; exceptions lists them."
        )
        run.alarms.insert(0, f"CHECK BEFORE ORDERING: {message}")
        run.log.warn("exceptions", "guard", message)
