"""A program written against a release keeps working."""

import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from tests.promises import surface

SURFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).with_name("releases").glob("*/surface.json"))
}


@pytest.fixture(params=list(SURFACES))
def released(request):
    return SURFACES[request.param]


def assert_still_callable(name, before, now):
    by_place = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(by_place)] == by_place, name
    assert all(each in now for each in before), name
    assert not any("_empty" in each[2] for each in now if each not in before), name


def test_both_releases_are_recorded():
    assert {"fdb2499", "102d4f6"} <= set(SURFACES)


def test_functions_keep_their_arguments_in_order_and_new_ones_are_optional(released):
    now = surface.functions()
    for name, parameters in released["functions"].items():
        assert_still_callable(name, parameters, now[name])


def test_model_and_view_keep_their_attributes_and_methods():
    now = surface.classes()
    for released in SURFACES.values():
        # The first release had no plug-ins.
        for kind, attributes in released.get("classes", {}).items():
            assert set(attributes) <= set(now[kind]), kind
            for name, parameters in attributes.items():
                assert_still_callable(f"{kind}.{name}", parameters, now[kind][name])


def test_commands_keep_their_flags_models_their_names_and_pages_their_routes(released):
    now = surface.flags()
    assert all(set(flags) <= set(now[name]) for name, flags in released["flags"].items())
    assert set(released["models"]) <= set(surface.models())
    pytest.importorskip("starlette")
    assert set(released.get("routes", ())) <= set(surface.routes())


def test_config_keys_keep_their_defaults_and_choices(released):
    now = surface.keys()
    for key, before in released["keys"].items():
        assert now[key]["default"] == before["default"], key
        assert set(before["choices"]) <= set(now[key]["choices"]), key


def test_tables_keep_their_columns_in_order_and_their_types(every_table):
    now = surface.tables(every_table)
    for released in SURFACES.values():
        for name, columns in released["tables"].items():
            assert now[name][: len(columns)] == columns, name
            on_disk = pq.read_table(every_table / name).column_names
            assert on_disk == [column for column, _ in now[name]]
