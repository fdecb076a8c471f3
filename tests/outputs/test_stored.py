from retail_spark.engine.runtime import Engine
from retail_spark.outputs.publish import Output


def test_long_tables_are_written_as_they_lie_and_others_are_gathered(spark, tmp_path):
    engine = Engine.of(spark)
    rows = engine.in_spark(spark.range(0, 30, 1, 3))
    mapped = rows.map(lambda table: table.to_pandas(), "id long")
    with Output(engine, str(tmp_path)) as output:
        output.write("plain", rows, "test")
        output.write("mapped", mapped, "test")
        output.write("longer", mapped.append(output.read("plain", local=False)), "test")
        output.commit({})
    files = {name: len(list(tmp_path.glob(f"{name}/part-*"))) for name in output.tables}
    assert files == {"plain": 1, "mapped": 3, "longer": 4}
