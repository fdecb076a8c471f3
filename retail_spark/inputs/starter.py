"""Write a commented starter config from a sales file's header, for the command `init`."""

import itertools
import json
import re
from pathlib import Path

from retail_spark.engine.runtime import Engine
from retail_spark.errors import InputError
from retail_spark.files.layout import name_key
from retail_spark.files.source import Source
from retail_spark.inputs.table import open_table
from retail_spark.problems import Notes
from retail_spark.redact import redact

# For each role, the patterns that its column's name may match, with the likeliest first.
GUESSES = {
    "date": [
        "date|dt|ds|datum|fecha",
        r".*\bdate\b.*|.*date",
        r".*\b(week|day|month|quarter|period|time).*",
    ],
    "item": [
        "item|sku|upc|ean|gtin|product|article",
        r"(item|sku|upc|ean|product|article|art)\b.*|(item|product)(id|code)",
    ],
    "units": [
        "units|qty|quantity|menge",
        r".*\b(units?|qty|quantity)\b(?! price).*",
        "sales|sold|volume|demand|y|sale amount",
    ],
    "store": [
        "store|shop|site|branch|outlet|location",
        "(store|shop|site|branch|outlet|location).*",
    ],
    "price": ["price|preis|prix", "(sell|selling|unit|net|sale) ?price", ".*price.*"],
    "revenue": ["revenue|turnover|spend|sales value|net sales"],
    "category": ["category", r".*\b(category|cat|dept|department)\b.*"],
    "name": ["description", "(item|product|article) ?(name|description)"],
    "in_stock": ["in stock"],
    "days_available": ["days available"],
}
REQUIRED = ("date", "item", "units")
_DRIVER = r".*(promo|feature|display|discount|tpr|deal|holiday|event|flag).*"
_TAIL = """\
  # observed: []             # columns that are known only afterwards, such as visits
  # frequency: auto          # or day, week, month, quarter; finer rows are summed

# items:                     # categories and attributes make transference sharper
#   path: items.csv
#   columns: {item: item, category: category}
#   attributes: [brand, size]
# plan: {path: plan.csv}     # future prices and drivers, named as in the sales

forecast: {horizon: 4}
inventory: {review: 1, lead_time: 1, service: 0.95}   # in periods of the sales
"""


def guess_roles(names: list[str]) -> dict[str, str]:
    """Give each role the first column, not yet taken, that matches its likeliest pattern."""
    roles: dict[str, str] = {}
    for role, patterns in GUESSES.items():
        free = [name for name in names if name not in roles.values()]
        for pattern, name in itertools.product(patterns, free):
            if re.fullmatch(pattern, name_key(name)):
                roles[role] = name
                break
    return roles


def starter_text(path: str, sheet: str | None, names: list[str]) -> str:
    def quoted(value: object) -> str:
        """JSON is valid YAML, and its quoting leaves no doubt about odd names."""
        return json.dumps(value, ensure_ascii=False)

    roles = guess_roles(names)
    others = [name for name in names if name not in roles.values()]
    drivers = [name for name in others if re.fullmatch(_DRIVER, name_key(name))]
    lines = [
        "# Guessed from the file's header. Check it, then: retail-spark check --config THIS_FILE",
        "output: out",
        "sales:",
        f"  path: {quoted(redact(path))}",
    ]
    if sheet:
        lines.append(f"  sheet: {quoted(sheet)}")
    lines.append("  columns:")
    lines += [f"    {role}: {quoted(name)}" for role, name in roles.items()]
    missing = [role for role in REQUIRED if role not in roles]
    lines += [f"    {role}: {role}   # not found: put its column here" for role in missing]
    lines.append(f"  drivers: {quoted(drivers)}   # known ahead, as price is")
    unused = [name for name in others if name not in drivers]
    lines.append(f"  # Columns not used: {quoted(unused)}")
    return "\n".join([*lines, _TAIL])


def write_starter(engine: Engine, path: str, sheet: str | None, config: Path) -> str:
    if config.exists():
        raise InputError(f"{config} exists already. Name another file with --config.")
    source = Source(path=path, sheet=sheet)
    table = open_table(engine, source, "sales", Notes(), expected=list(GUESSES))
    text = starter_text(path, sheet, list(table.names))
    try:
        config.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {config}: {error.strerror}.") from None
    return text
