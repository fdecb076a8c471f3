import ast
import re
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "retail_spark"


def test_no_two_public_classes_or_functions_share_a_name():
    names = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_architecture_page_shows_the_layers_that_are_enforced():
    settings = (PACKAGE.parent / "pyproject.toml").read_text()
    layers = re.findall(r'"(.+)"', re.search(r"\nlayers = \[(.*?)\]", settings, re.DOTALL)[1])
    page = (PACKAGE.parent / "docs/architecture.md").read_text()
    shown = re.findall(
        r"^\| ((?:`\w+`(?:, )?)+) \|", page.split("## Layers")[1].split("\n## ")[0], re.M
    )
    assert [re.findall(r"\w+", row) for row in shown] == [layer.split(" | ") for layer in layers]
