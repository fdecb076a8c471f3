import re
from pathlib import Path

import pytest
import yaml

from retail_spark.config import Config, load_config, section_class
from retail_spark.errors import InputError
from retail_spark.files.source import Source

ROOT = Path(__file__).parents[1]


@pytest.fixture
def load(tmp_path):
    def load(text="", *overrides, encoding="utf-8"):
        path = tmp_path / "config.yaml"
        path.write_text(f"output: out\n{text}", encoding=encoding)
        return load_config(path, overrides)

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("forcast: {}", "unknown key 'forcast'. Did you mean 'forecast'"),
        ("sales: {path: a, drivrs: []}", "'sales.drivrs'. Did you mean 'drivers'"),
        ("inventory: {service: 95}", "for 95% write 0.95"),
        ("inventory: {lead_time: -1}", "inventory.lead_time is -1"),
        ("inventory: {target: cost}", "holding_cost and shortage_cost"),
        ("forecast: {model: xgbost}", "Did you mean 'xgboost'"),
        ("forecast: {horizon: 5000}", "at most 1,000"),
        ("sales: sales.csv", "'sales' takes keys and values"),
        ("output: again", "appears twice"),
        ("sales: [", "not valid YAML"),
        ("sales: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
)
def test_a_fault_is_named_with_its_remedy(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


def test_set_takes_yaml_and_makes_missing_sections(load):
    config = load(
        "", "forecast.quantiles=[0.2, 0.8]", "backtest.end=2011-12-28", "spark.driver.memory=3g"
    )
    assert config.forecast.quantiles == [0.2, 0.8]
    assert str(config.backtest.end) == "2011-12-28"
    assert config.spark == {"spark.driver.memory": "3g"}


def test_ids_and_country_codes_stay_as_typed(load):
    config = load(
        "scenario: {recommend: {keep: [0017, 25]}}\nforecast: {holidays: NO}", encoding="utf-16"
    )
    assert config.scenario.recommend.keep == ["0017", "25"]
    assert config.forecast.holidays == "NO"


@pytest.mark.parametrize("path", sorted(ROOT.glob("conf/*.yaml")), ids=lambda path: path.name)
def test_the_example_configs_are_valid(path):
    assert load_config(path).output.startswith("out/")


def keys_under(parents):
    section = section_class(parents)
    for name in section.model_fields:
        # The keys that every table takes are listed once.
        if issubclass(section, Source) and name in Source.model_fields:
            yield f"TABLE.{name}"
        elif section_class([*parents, name]) not in (section, Source):
            yield from keys_under([*parents, name])
        else:
            yield ".".join([*parents, name])


def test_the_config_page_lists_exactly_the_keys_that_exist():
    page = (ROOT / "docs/config.md").read_text()
    listed = set(re.findall(r"^\| `([\w.]+)` \|", page, re.MULTILINE))
    assert listed == set(keys_under([]))


def test_the_defaults_on_the_config_page_are_the_real_ones():
    page = (ROOT / "docs/config.md").read_text()
    stated = re.findall(r"^\| `([a-z_.]+)` \| `([^`]+)` \|", page, re.MULTILINE)
    assert len(stated) > 40
    for key, default in stated:
        *parents, name = key.split(".")
        section = section_class(parents) if parents else Config
        assert yaml.safe_load(default) == section.model_fields[name].default, key
