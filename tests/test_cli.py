import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from retail_spark.cli import app
from retail_spark.config import load_config
from retail_spark.pipeline.jobs import JOBS
from tests import made


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made.sales(weeks=8).to_csv("sales.csv", index=False)
    Path("c.yaml").write_text("output: out\nsales: {path: sales.csv}")
    return lambda *arguments: CliRunner().invoke(app, arguments)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sales.path=nowhere.csv", "no file or folder nowhere.csv"),
        ("sales.columns.units=QTY", "has no column 'QTY'"),
        ("sales.columns.unit=units", "Did you mean 'units'"),
        ("forecast.horizn=3", "Did you mean 'horizon'"),
        ("hierarchy=[[regoin]]", "has the column 'regoin'"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, override, message):
    result = cli("run", "--config", "c.yaml", "--set", override)
    assert result.exit_code == 2
    assert message in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.output


def test_check_says_how_it_read_the_sales(cli):
    result = cli("check", "--config", "c.yaml")
    assert result.exit_code == 0
    for fact in ("UTF-8", "separator ','", "frequency: week", "series: 6", "price-response: yes"):
        assert fact in result.stdout


def test_init_writes_a_config_that_loads_and_never_replaces_one(cli):
    Path("erp.csv").write_text(
        "Week End Date;Store Nr;UPC;Qty;Unit Price;On Promo\n2024-01-06;1;2;3;4;0\n"
    )
    assert cli("init", "erp.csv").exit_code == 0
    sales = load_config(Path("retail-spark.yaml")).sales
    assert list(sales.columns.values()) == ["Week End Date", "UPC", "Qty", "Store Nr", "Unit Price"]
    assert sales.drivers == ["On Promo"]
    assert cli("init", "erp.csv").exit_code == 2


def test_without_torch_shares_says_how_to_install_it_before_spark_starts(cli, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name: None if name == "torch" else find(name)
    )
    monkeypatch.setattr(
        "retail_spark.engine.session.start_spark", lambda *_: pytest.fail("Spark started")
    )
    result = cli("shares", "--config", "c.yaml")
    assert result.exit_code == 2
    assert 'pip install ".[neural]"' in result.stderr


def test_the_demo_leaves_a_folder_of_other_files_alone(cli):
    Path("mine/input").mkdir(parents=True)
    assert cli("demo", "--folder", "mine").exit_code == 2


def test_help_imports_nothing_heavy():
    code = "import sys, retail_spark.cli; print({'pyspark', 'pandas', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_job_has_a_file_for_spark_submit():
    for job in JOBS:
        assert f'main("{job}")' in (Path(__file__).parents[1] / f"jobs/{job}.py").read_text()
