"""All that a user's program can name, as plain data. `record.py` saves it for each release."""

import dataclasses
import inspect
import json
import typing

import pandas as pd
import typer

import retail_spark
from retail_spark.cli import app
from retail_spark.config import section_class
from retail_spark.forecast.models.registry import MODELS
from tests import made


def _parameters(function):
    if not inspect.isfunction(function):
        return []
    parameters = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, repr(each.default)] for each in parameters]


def functions():
    return {name: _parameters(getattr(retail_spark, name)) for name in retail_spark.__all__}


def _attributes(kind):
    """Each public attribute, with its parameters if it is a method."""
    names = {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
    public = sorted(name for name in names if not name.startswith("_"))
    return {name: _parameters(getattr(kind, name, None)) for name in public}


def classes():
    """`Model`, `View` and `Panel`, and the objects that a plug-in reaches through the first two."""
    context = typing.get_type_hints(retail_spark.View)["context"]
    kinds = {
        "Model": retail_spark.Model,
        "Model.settings": typing.get_type_hints(retail_spark.Model)["settings"],
        "Model.predict_examples.rows": typing.get_type_hints(retail_spark.Model.predict_examples)[
            "rows"
        ],
        "View": retail_spark.View,
        "View.context": context,
        "View.calendar": typing.get_type_hints(context)["calendar"],
        "Panel": retail_spark.Panel,
    }
    return {name: _attributes(kind) for name, kind in kinds.items()}


def routes():
    from retail_spark.workbench import server

    return sorted([*server.PAGES, *server.FILES])


def flags():
    commands = typer.main.get_command(app).commands
    return {name: sorted(o for p in each.params for o in p.opts) for name, each in commands.items()}


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in _choices(inner)]


def keys(parents=()):
    section = section_class(parents)
    found = {}
    for name, field in section.model_fields.items():
        if section_class([*parents, name]) is not section:
            found |= keys([*parents, name])
        else:
            facts = {"default": repr(field.default), "choices": _choices(field.annotation)}
            found[".".join([*parents, name])] = facts
    return found


def models():
    return sorted(MODELS)


def tables(folder):
    """The columns and types of every table in an output folder."""
    markers = {
        path.parent.name: json.loads(path.read_text()) for path in folder.glob("*/_table.json")
    }
    return {
        name: [[field["name"], field["type"]] for field in markers[name]["schema"]["fields"]]
        for name in sorted(markers)
    }


def type_name(kind):
    """A type of Spark's JSON schemas, as the package's own schemas write it."""
    if isinstance(kind, dict):
        return f"array<{type_name(kind['elementType'])}>"
    return "int" if kind == "integer" else kind


def write_every_table(workspace):
    """Run enough jobs on a tiny chain to fill the workspace's output with every kind of table."""
    sales = made.rows_of(made.logit_block(stores=4, items=4, weeks=70)[0])
    changes = pd.DataFrame({"action": ["delist"], "item": "i000"})
    overrides = pd.DataFrame({"date": [made.week(70)], "item": "i001", "factor": 1.1})
    regions = pd.DataFrame({"region": list("abc"), "population": [1, 2, 4], "lat": [1, 2, 4]})
    regions = regions.assign(lon=1, area_km2=9, activity_index=[1, 3, 4])
    territory = {
        "regions": regions,
        "pois": regions[["region"]].assign(type="inn"),
        "sales": regions[["region"]].merge(sales[["date", "units"]], how="cross"),
    }
    gravity = {name: workspace.source(name, table) for name, table in territory.items()}
    jobs = {
        "run": {
            "inventory": {"compare": {"policies": ["rmse"]}},
            "overrides": workspace.source("overrides", overrides),
            "update": {"enabled": True},
        },
        "transference": {"transference": {"method": "loglog", "validation": True}},
        "scenario": {
            "scenario": workspace.source("changes", changes),
            "transference": {"method": "loglog"},
        },
        "backtest": {
            "backtest": {"models": ["naive", "smoothing"]},
            "signals": workspace.source(
                "signals", sales.groupby("date")[["price"]].mean().reset_index()
            ),
        },
        "price-response": {"price_response": {"bootstrap": 20}},
        "shares": {"shares": {"architectures": [[4]]}},
        "gravity": {"gravity": {"model": "naive", **gravity}},
    }
    for job, sections in jobs.items():
        workspace.run(job, sales=workspace.source("own", sales, drivers=["promo"]), **sections)
