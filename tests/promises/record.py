"""Record a release for these tests. In its checkout, run: python -m tests.promises.record NAME"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.conftest import Workspace
from tests.offline import Offline
from tests.promises import surface

RELEASES = Path(__file__).with_name("releases")


def weekly_config(table_format, weeks_ago, path=RELEASES / "sales.csv"):
    """A config that archives its forecasts and stores its fits."""
    dates = sorted(set(pd.read_csv(path)["date"]))
    return {
        "sales": {"path": str(path), "drivers": ["promo"], "until": dates[-1 - weeks_ago]},
        "forecast": {"training_rows": 1000},
        "update": {"enabled": True},
        "output_format": table_format,
    }


def record_surface(workspace, target):
    surface.write_every_table(workspace)
    parts = {
        "functions": surface.functions(),
        "classes": surface.classes(),
        "flags": surface.flags(),
        "keys": surface.keys(),
        "tables": surface.tables(workspace.output),
    }
    lines = [
        f'"models": {json.dumps(surface.models())}',
        f'"routes": {json.dumps(surface.routes())}',
    ]
    for part, entries in parts.items():
        listed = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        lines.append(f'"{part}": {{\n{listed}\n }}')
    (target / "surface.json").write_text("{\n " + ",\n ".join(lines) + "\n}\n")


def record_folder(workspace, target, table_format):
    sales = shutil.copy(RELEASES / "sales.csv", "sales.csv")
    for weeks_ago in (2, 1):
        workspace.run("run", **weekly_config(table_format, weeks_ago, sales))
    shutil.make_archive(str(target / table_format), "zip", workspace.output)


def main(name):
    target = RELEASES / name
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        record_surface(Workspace(Offline(), Path(folder)), target)
    for table_format in ("parquet", "csv"):
        # The manifest holds the config, so its paths are kept relative.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            record_folder(Workspace(Offline(), Path()), target, table_format)


if __name__ == "__main__":
    main(sys.argv[1])
