"""An engine with no Spark, so that a whole job takes a moment and needs no JVM."""

from retail_spark.engine.runtime import Engine


class Offline(Engine):
    has_executors = False
    cores = 1

    def __init__(self):
        super().__init__(self._refuse, {"spark.master": "local"})

    def _refuse(self):
        raise AssertionError("This test has no Spark. Use the fixture `in_spark`.")
