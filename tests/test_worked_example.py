"""The numbers of docs/worked-example.md are the demo's."""

import contextlib
import io
import re
from pathlib import Path

import pytest

from retail_spark.config import load_config
from retail_spark.inputs.demo import write_demo
from retail_spark.pipeline.execute import execute
from tests.offline import Offline

PAGE = (Path(__file__).parents[1] / "docs/worked-example.md").read_text()
DECIMAL = re.compile(r"-?\d+\.\d+")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_pages_code_prints_what_the_page_shows(tmp_path):
    execute(Offline(), "run", load_config(write_demo(tmp_path)))
    code = "\n".join(blocks("python")).replace("out/demo", tmp_path.as_posix())
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, {})
    for actual, shown in zip(
        printed.getvalue().split(), "".join(blocks("text")).split(), strict=True
    ):
        if DECIMAL.fullmatch(shown):
            # On another machine a figure may fall on the other side of its rounding.
            last_place = 10 ** -len(shown.split(".")[1])
            assert float(actual) == pytest.approx(float(shown), abs=1.01 * last_place)
        else:
            assert actual == shown


def test_every_decimal_in_the_prose_is_one_that_the_code_prints():
    def sizes(text):
        return {abs(float(number)) for number in DECIMAL.findall(text)}

    prose = re.sub(r"```.*?```", "", PAGE, flags=re.DOTALL)
    assert sizes(prose) <= sizes("".join(blocks("text")))
