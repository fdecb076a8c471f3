"""The data dictionary, as Markdown. `scripts/data-dictionary` writes it into the docs."""

from retail_spark.engine.schema import Schema
from retail_spark.pipeline.tables import PUBLISHED_BY_TOPIC

_INTRODUCTION = """# Data dictionary

This page gives the key and the columns of every table that a job writes. It is generated from the
schemas that the code declares, by `scripts/data-dictionary`. [Outputs](outputs.md) describes the
folder that holds the tables, and the [glossary](glossary.md) defines the terms.

Types are Spark's. A table's key is the set of columns that tells one row from another.
"""


def data_dictionary() -> str:
    lines = [_INTRODUCTION, "| Topic | Tables |", "| --- | --- |"]
    for topic, schemas in PUBLISHED_BY_TOPIC.items():
        links = ", ".join(f"[{schema.name}](#{schema.name})" for schema in schemas)
        lines.append(f"| {topic} | {links} |")
    for topic, schemas in PUBLISHED_BY_TOPIC.items():
        lines += ["", f"## {topic}"]
        for schema in schemas:
            lines += _section(schema)
    return "\n".join(lines) + "\n"


def _section(schema: Schema) -> list[str]:
    key = ", ".join(f"`{name}`" for name in schema.key)
    return [
        "",
        f"### {schema.name}",
        "",
        schema.about,
        "",
        f"Its key is {key}." if key else "It has no key.",
        "",
        "| Column | Type | Meaning |",
        "| --- | --- | --- |",
        *(f"| `{each.name}` | `{each.type}` | {each.meaning} |" for each in schema.columns),
    ]


if __name__ == "__main__":
    print(data_dictionary(), end="")
