"""Write the sample retailer's files and its config."""

from pathlib import Path

import yaml

from retail_spark.errors import InputError
from retail_spark.inputs.demo_retailer import make_retailer

HEADING = "# A made-up retailer, written by 'retail-spark demo'. Copy this file to change it.\n"


def write_demo(folder: Path) -> Path:
    """Write the demo into `folder`, and return the path of its config.

    A folder that holds other files of the same names is refused. The overrides file is kept if it
    exists, since the user may have added rows to it.
    """
    config = folder / "demo.yaml"
    inputs = folder / "input"
    is_earlier_demo = config.is_file() and config.read_bytes().startswith(HEADING.encode())
    if not is_earlier_demo and (config.exists() or inputs.exists() or folder.is_file()):
        raise InputError(
            f"{folder} holds files that the demo would replace. Choose another --folder."
        )
    tables = make_retailer()
    paths = {name: str(inputs / f"{name}.csv") for name in tables}
    overrides = inputs / "overrides.csv"
    settings = {
        "output": str(folder / "output"),
        "sales": {"path": paths["sales"], "drivers": ["promotion"]},
        "items": {"path": paths["items"], "attributes": ["brand", "size"]},
        "stores": {"path": paths["stores"], "attributes": ["region"]},
        "plan": {"path": paths["plan"]},
        "overrides": {"path": str(overrides)},
        "hierarchy": [[], ["region"], ["store"], ["category"], ["item"]],
        "scenario": {"recommend": {"count": 1}},
        "inventory": {"review": 1, "lead_time": 2, "stock": {"path": paths["stock"]}},
    }
    try:
        inputs.mkdir(parents=True, exist_ok=True)
        config.write_text(HEADING + yaml.safe_dump(settings, sort_keys=False), encoding="utf-8")
        for name, table in tables.items():
            table.to_csv(paths[name], index=False)
        if not overrides.exists():
            overrides.write_text("date,until,store,item,units,factor,reason\n")
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --folder."
        ) from None
    return config
