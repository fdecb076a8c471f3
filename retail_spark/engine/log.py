"""Problems from the driver and from executors, as one table."""

from retail_spark.engine.dataset import Dataset, union
from retail_spark.engine.runtime import Engine
from retail_spark.engine.task import PROBLEMS
from retail_spark.problems import Notes


class Log(Notes):
    def __init__(self) -> None:
        super().__init__()
        # What executors noted, which stays where it was found until it is written.
        self.tables: list[Dataset] = []

    def table(self, engine: Engine) -> Dataset:
        return union([engine.rows(self.rows, PROBLEMS), *self.tables])
