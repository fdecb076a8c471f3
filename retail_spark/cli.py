"""The command line. Heavy imports wait until a command needs them, so that `--help` is quick."""

import shlex
import shutil
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from retail_spark.errors import RetailSparkError, exit_status, require_extra
from retail_spark.pipeline.jobs import JOBS
from retail_spark.redact import redact
from retail_spark.version import VERSION

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
ConfigFile = Annotated[Path, typer.Option("--config", metavar="FILE", help="The YAML config.")]
DemoFolder = Annotated[Path, typer.Option(help="Where to put the sample and its results.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key. The value is YAML."),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(VERSION)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Demand planning for retailers on Apache Spark."""


@contextmanager
def _reporting_errors() -> Iterator[None]:
    """Print any error with its credentials masked, and exit with the matching status."""
    try:
        yield
    except RetailSparkError as error:
        print(redact(f"Error: {error}"), file=sys.stderr)
        raise typer.Exit(exit_status(error)) from None
    except Exception:
        print(redact(traceback.format_exc()), file=sys.stderr)
        raise typer.Exit(1) from None


def _run_job(job: str, config_file: Path, overrides: Sequence[str]) -> None:
    from retail_spark.config import load_config
    from retail_spark.pipeline.launch import launch

    result = launch(job, lambda: load_config(config_file, overrides), show_progress=True)
    print("\n".join(result.summary))


def _job_command(job: str) -> Callable[..., None]:
    def command(config: ConfigFile, overrides: Overrides = None) -> None:
        with _reporting_errors():
            _run_job(job, config, overrides or [])

    return command


for _name, _job in JOBS.items():
    app.command(_name, help=_job.help, rich_help_panel="Jobs")(_job_command(_name))


@app.command(rich_help_panel="Getting started")
def demo(
    folder: DemoFolder = Path("out/demo"),
    overrides: Overrides = None,
) -> None:
    """Make a sample retailer and run everything on it."""
    from retail_spark.inputs.demo import write_demo

    with _reporting_errors():
        config = write_demo(folder)
        _run_job("run", config, overrides or [])
    program = shutil.which("retail-spark", path=Path(sys.executable).parent) or "retail-spark"
    command = [program, "serve", "--config", str(config)]
    for override in overrides or []:
        command += ["--set", override]
    print(f"Open the workbench with: {shlex.join(command)}")


@app.command(rich_help_panel="Looking at results")
def serve(
    config: ConfigFile,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8765,
    overrides: Overrides = None,
) -> None:
    """Open the workbench: a local web page over the output folder."""
    from retail_spark.config import load_config

    with _reporting_errors():
        for module in ("starlette", "uvicorn"):
            require_extra(module, "The workbench")
        from retail_spark.workbench.server import serve_folder

        serve_folder(load_config(config, overrides or []), port, partial(print, flush=True))


@app.command(rich_help_panel="Getting started")
def init(
    sales_file: Annotated[str, typer.Argument(help="A file, folder or URI of sales.")],
    config: Annotated[Path, typer.Option(help="The config to write.")] = Path("retail-spark.yaml"),
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
) -> None:
    """Write a commented starter config from a sales file's header."""
    from retail_spark.engine.session import engine_for
    from retail_spark.inputs.starter import write_starter

    with _reporting_errors(), engine_for("init", {}) as engine:
        print(write_starter(engine, sales_file, sheet, config))
        print(f"Wrote {config}. Next: retail-spark check --config {config}", file=sys.stderr)


def main(job: str | None = None) -> None:
    """Run the command line. The files in jobs/ pass their own `job`, which is then
    not an argument."""
    arguments = [job, *sys.argv[1:]] if job else sys.argv[1:]
    try:
        app(arguments, prog_name="retail-spark")
    except SystemExit as ending:
        # Databricks counts any exit as a failure, even with status 0.
        if ending.code:
            raise
