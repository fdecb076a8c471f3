"""Problems from the driver and from executors, as one table."""

from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.runtime import Engine
from retail_spark.problems import SCHEMA, Notes


class Log(Notes):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[Dataset] = []

    def table(self, engine: Engine) -> Dataset:
        return union([engine.rows(self.rows, SCHEMA), *self.tables])
