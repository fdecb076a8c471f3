import ast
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


def test_the_architecture_page_names_the_steps_of_a_forecast_in_the_order_that_they_run():
    page = (PACKAGE.parent / "docs/architecture.md").read_text()
    files = re.findall(r"^\| `([\w/]+\.py)` \|", page, re.M)
    assert all((PACKAGE / name).is_file() for name in files)
    flow = (PACKAGE / "forecast/flow.py").read_text().split("def run_backtest")[0]
    steps = [Path(name).stem for name in files if "/steps/" in name]
    calls = [re.search(rf"= (add_)?{step}\(", flow).start() for step in steps]
    assert len(calls) == 9
    assert calls == sorted(calls)


def test_no_statement_packs_several_assignments():
    packed = [
        f"{path}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
    ]
    assert packed == []


def test_links_between_the_docs_lead_to_pages_and_headings_that_exist():
    pages = [PACKAGE.parent / "README.md", *(PACKAGE.parent / "docs").glob("*.md")]
    for page in pages:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.+)", target.read_text(), re.M)
                anchors = [
                    re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
                ]
                assert anchor in anchors, (page.name, name, anchor)
