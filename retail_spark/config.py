"""The config file: its sections, and how it is read and checked.

Each section joins a stage's options, from the package `options`, with the sources of its tables.
"""

import copy
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import BaseModel, ValidationError, model_validator

from retail_spark import redact
from retail_spark.errors import ConfigError, InputError, suggest
from retail_spark.files.source import Source
from retail_spark.forecast.models.registry import check_name
from retail_spark.options.base import Options
from retail_spark.options.demand import PriceResponseOptions
from retail_spark.options.forecast import BacktestOptions, ForecastOptions
from retail_spark.options.gravity import GravityOptions
from retail_spark.options.inputs import LookupOptions, SalesOptions, SignalOptions
from retail_spark.options.inventory import InventoryOptions
from retail_spark.options.reconcile import ReconcileOptions
from retail_spark.options.routine import ArchiveOptions, GateOptions, UpdateOptions
from retail_spark.options.shares import SharesOptions
from retail_spark.options.transference import RecommendOptions, TransferenceOptions


class SalesSection(Source, SalesOptions):
    """The section `sales`."""


class Lookup(Source, LookupOptions):
    """The sections `items` and `stores`."""


class SignalsSection(Source, SignalOptions):
    """The section `signals`."""


class Scenario(Source):
    recommend: RecommendOptions = RecommendOptions()


class Reconcile(ReconcileOptions):
    base: Source | None = None
    fitted: Source | None = None
    id_columns: list[str] = []


class Inventory(InventoryOptions):
    stock: Source | None = None
    terms: Source | None = None
    deliveries: Source | None = None
    orders_csv: bool = False

    @model_validator(mode="after")
    def _costs_are_given(self) -> Any:
        # The costs may also be columns of the terms or the stock, which have not been read yet.
        priced = (self.holding_cost and self.shortage_cost) or self.terms or self.stock
        if self.target == "cost" and not priced:
            raise ValueError("target: cost needs both holding_cost and shortage_cost")
        return self


class Gravity(GravityOptions):
    regions: Source
    pois: Source
    travel_times: Source | None = None
    totals: Source | None = None
    sales: Source | None = None


class Config(Options):
    output: str
    output_format: Literal["parquet", "csv"] = "parquet"
    output_catalog: str | None = None
    sales: SalesSection | None = None
    items: Lookup = Lookup()
    stores: Lookup = Lookup()
    plan: Source | None = None
    events: Source | None = None
    overrides: Source | None = None
    signals: SignalsSection | None = None
    hierarchy: list[list[str]] | None = None
    forecast: ForecastOptions = ForecastOptions()
    backtest: BacktestOptions = BacktestOptions()
    transference: TransferenceOptions = TransferenceOptions()
    scenario: Scenario = Scenario()
    reconcile: Reconcile = Reconcile()
    price_response: PriceResponseOptions = PriceResponseOptions()
    shares: SharesOptions = SharesOptions()
    inventory: Inventory = Inventory()
    gravity: Gravity | None = None
    archive: ArchiveOptions = ArchiveOptions()
    gate: GateOptions = GateOptions()
    update: UpdateOptions = UpdateOptions()
    spark: dict[str, str | bool] = {}


class _Loader(yaml.SafeLoader):
    """Safe YAML in which 007 stays an id, NO stays Norway, and a repeated key is an error."""

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        if isinstance(node, yaml.ScalarNode):
            kind = node.tag.rsplit(":", 1)[-1]
            text = node.value
            has_leading_zero = kind == "int" and len(text) > 1 and text.startswith("0")
            is_yes_or_no = kind == "bool" and text.lower() not in ("true", "false")
            if has_leading_zero or is_yes_or_no or kind == "timestamp":
                return text
        return super().construct_object(node, deep)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                problem = f"the key '{key.value}' appears twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def sources(section: BaseModel) -> Iterator[Source]:
    """Yield every input table that the config names, at any depth."""
    if isinstance(section, Source) and section.given:
        yield section
    for _, value in section:
        if isinstance(value, BaseModel):
            yield from sources(value)


def load_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Read and check a config file. Each override is `dotted.key=value`, as `--set` takes it."""
    return validate_config(read_settings(path), str(path), dict(map(_parse_override, overrides)))


def read_settings(path: Path) -> dict[str, Any]:
    settings = _parse_yaml(_read_text(path), str(path)) or {}
    if not isinstance(settings, dict):
        raise InputError(f"{path} must hold keys and values, such as 'output: out'.")
    return settings


def validate_config(settings: dict[str, Any], origin: str, overrides: Mapping[str, Any]) -> Config:
    """Apply `overrides`, which are by dotted key, and check the result.

    `origin` names the settings in messages. Only the first error is reported, and an unknown key
    comes first, since a misspelt key also makes a required one seem missing.
    """
    settings = _copy_settings(settings)
    for key, value in overrides.items():
        _set_key(settings, key, _copy_settings(value))
    redact.remember(settings)
    try:
        # A section with all its lines commented out parses as null.
        given = {key: value for key, value in settings.items() if value is not None}
        config = Config.model_validate(given)
        _check_models(config)
    except InputError as error:
        raise ConfigError(f"{origin}: {error}", settings.get("output")) from None
    except ValidationError as error:
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise ConfigError(
            f"{origin}: {_explain_error(details[0])}", settings.get("output")
        ) from None
    return config


def _copy_settings(value: Any) -> Any:
    """Copy nested settings, so that the caller's are not changed, and turn paths into text."""
    if isinstance(value, Mapping):
        return {key: _copy_settings(inner) for key, inner in value.items()}
    return str(value) if isinstance(value, Path) else copy.deepcopy(value)


def _check_models(config: Config) -> None:
    chosen = {
        "forecast.model": [config.forecast.model],
        "forecast.members": config.forecast.members,
        "backtest.models": config.backtest.models,
        "inventory.compare.models": config.inventory.compare.models,
        "gravity.model": [config.gravity.model] if config.gravity else [],
    }
    for key, names in chosen.items():
        for name in names:
            check_name(name, key)


def _read_text(path: Path) -> str:
    from retail_spark.files.encoding import decode

    try:
        return decode(path.read_bytes())[0]
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {error.strerror}.") from None


def _parse_yaml(text: str, origin: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        # The parser's own message quotes the line, which may hold a credential.
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{origin}{line} is not valid YAML: {error.problem}.") from None
    except yaml.YAMLError:
        raise InputError(f"{origin} is not a YAML text file.") from None


def _parse_override(override: str) -> tuple[str, Any]:
    key, equals, value = override.partition("=")
    if not equals or not key:
        raise InputError(f"--set takes dotted.key=value, and got '{override}'.")
    return key, _parse_yaml(value, f"--set {key}")


def _set_key(settings: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place, and create the sections above it."""
    # Spark's property names have dots of their own.
    if key.startswith("spark."):
        sections = ["spark"]
        # Both spark.driver.memory and spark.spark.driver.memory set the same property.
        last = key.removeprefix("spark.") if key.startswith("spark.spark.") else key
    else:
        *sections, last = key.split(".")
    for section in sections:
        if settings.get(section) is None:
            settings[section] = {}
        settings = settings[section]
        if not isinstance(settings, dict):
            raise InputError(f"--set {key}: '{section}' holds a value, so it has no keys.")
    settings[last] = value


def _explain_error(detail: Any) -> str:
    """Put one of pydantic's errors into a sentence that names the key and the remedy."""
    where = [str(part) for part in detail["loc"] if "[" not in str(part)]
    key = ".".join(where)
    if detail["type"] == "extra_forbidden":
        known = list(section_class(where[:-1]).model_fields)
        hint = suggest(where[-1], known) or f" Known keys here: {', '.join(known)}."
        return f"unknown key '{key}'.{hint}"
    if detail["type"] == "missing":
        return f"the key '{key}' is required."
    if detail["type"] == "model_type":
        known = list(section_class(where).model_fields)
        return f"'{key}' takes keys and values. Known keys: {', '.join(known)}."
    reason = detail["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
    if isinstance(detail["input"], dict):
        return f"{key}: {reason}."
    return f"{key} is {detail['input']!r}, but {reason}" + ("" if reason.endswith("?") else ".")


def section_class(keys: Sequence[str]) -> type[BaseModel]:
    """Return the class of the section at this path. For a plain value, return its parent's."""
    section: type[BaseModel] = Config
    for key in keys:
        annotation = section.model_fields[key].annotation
        kinds: list[Any] = [annotation, *typing.get_args(annotation)]
        section = next((kind for kind in kinds if hasattr(kind, "model_fields")), section)
    return section
