import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "retail_spark"


def test_the_architecture_page_shows_the_layers_that_are_enforced():
    settings = (PACKAGE.parent / "pyproject.toml").read_text()
    layers = re.findall(r'"(.+)"', re.search(r"\nlayers = \[(.*?)\]", settings, re.DOTALL)[1])
    page = (PACKAGE.parent / "docs/architecture.md").read_text()
    shown = re.findall(
        r"^\| ((?:`\w+`(?:, )?)+) \|", page.split("## Layers")[1].split("\n## ")[0], re.M
    )
    assert [re.findall(r"\w+", row) for row in shown] == [layer.split(" | ") for layer in layers]
