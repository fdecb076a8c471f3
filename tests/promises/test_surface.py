"""A program written against a release keeps working."""

import json
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests import made
from tests.promises import surface

RELEASED = json.loads((Path(__file__).with_name("released.json")).read_text())


def test_functions_keep_their_arguments_in_order_and_new_ones_are_optional():
    now = surface.functions()
    for name, released in RELEASED["functions"].items():
        by_place = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_place)] == by_place
        assert all(each in now[name] for each in released)
        assert not any("_empty" in each[2] for each in now[name] if each not in released)


def test_commands_keep_their_flags_and_models_their_names():
    now = surface.flags()
    assert all(set(flags) <= set(now[name]) for name, flags in RELEASED["flags"].items())
    assert set(RELEASED["models"]) <= set(surface.models())


def test_config_keys_keep_their_defaults_and_choices():
    now = surface.keys()
    for key, released in RELEASED["keys"].items():
        assert now[key]["default"] == released["default"], key
        assert set(released["choices"]) <= set(now[key]["choices"]), key


def test_tables_keep_their_columns_in_order_and_their_types(workspace):
    pytest.importorskip("torch")
    sales = made.rows_of(made.logit_block(stores=4, items=4, weeks=70)[0])
    changes = pd.DataFrame({"action": ["delist"], "item": "i000"})
    regions = pd.DataFrame({"region": list("abc"), "population": [1, 2, 4], "lat": [1, 2, 4]})
    regions = regions.assign(lon=1, area_km2=9, activity_index=[1, 3, 4])
    history = regions[["region"]].merge(sales[["date", "units"]], how="cross")
    territory = {
        "regions": regions,
        "pois": regions[["region"]].assign(type="inn"),
        "sales": history,
    }
    jobs = {
        "run": {"inventory": {"compare": {"policies": ["rmse"]}}},
        "transference": {"transference": {"method": "loglog", "validation": True}},
        "scenario": {
            "scenario": workspace.source("changes", changes),
            "transference": {"method": "loglog"},
        },
        "backtest": {"backtest": {"models": ["naive", "smoothing"]}},
        "price-response": {"price_response": {"bootstrap": 20}},
        "shares": {"shares": {"architectures": [[4]]}},
        "gravity": {
            "gravity": {
                "model": "naive",
                **{n: workspace.source(n, t) for n, t in territory.items()},
            }
        },
    }
    for job, sections in jobs.items():
        workspace.run(job, sales=workspace.source("own", sales, drivers=["promo"]), **sections)
    for name, released in RELEASED["tables"].items():
        marker = json.loads((workspace.output / name / "_table.json").read_text())
        columns = [[field["name"], field["type"]] for field in marker["schema"]["fields"]]
        assert columns[: len(released)] == released, name
        assert pq.read_table(workspace.output / name).column_names == [n for n, _ in columns]
