"""All that a user's program can name, as plain data. `released.json` is this at the release."""

import inspect
import typing

import typer

import retail_spark
from retail_spark.cli import app
from retail_spark.config import section_class
from retail_spark.forecast.models.registry import MODELS


def functions():
    named = {name: getattr(retail_spark, name) for name in retail_spark.__all__}
    return {
        name: [
            [p.name, p.kind.name, repr(p.default)]
            for p in inspect.signature(each).parameters.values()
        ]
        if inspect.isfunction(each)
        else []
        for name, each in named.items()
    }


def flags():
    commands = typer.main.get_command(app).commands
    return {name: sorted(o for p in each.params for o in p.opts) for name, each in commands.items()}


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in _choices(inner)]


def keys(parents=()):
    section, found = section_class(parents), {}
    for name, field in section.model_fields.items():
        if section_class([*parents, name]) is not section:
            found |= keys([*parents, name])
        else:
            facts = {"default": repr(field.default), "choices": _choices(field.annotation)}
            found[".".join([*parents, name])] = facts
    return found


def models():
    return sorted(MODELS)
