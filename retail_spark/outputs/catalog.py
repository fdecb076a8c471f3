"""Publish tables to a namespace of Spark's catalog."""

import re
from collections.abc import Iterable, Mapping

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from retail_spark.errors import InputError, list_first
from retail_spark.files.catalog import is_absent, quoted

# This table property shows that the product made a table, and names the run that did.
RUN_PROPERTY = "retail_spark.run"
_STAGED = "{}__staged"
_CANNOT_REPLACE = re.compile("REPLACE TABLE AS SELECT")


class Namespace:
    def __init__(self, spark: SparkSession, name: str) -> None:
        self._spark = spark
        self._label = name
        self._name = quoted(name)

    def _table(self, name: str) -> str:
        return f"{self._name}.`{name}`"

    def _list_tables(self) -> set[str]:
        """List the namespace's tables in lower case, and create the namespace if it is missing."""
        try:
            rows = self._spark.sql(f"show tables in {self._name}").collect()
        except (PySparkException, Py4JJavaError) as error:
            if not (is_absent(error) or "NoSuchNamespace" in str(error)):
                raise
            self._create()
            return set()
        return {row["tableName"].lower() for row in rows if not row["isTemporary"]}

    def _create(self) -> None:
        try:
            self._spark.sql(f"create namespace if not exists {self._name}").collect()
        except PySparkException as error:
            if not is_absent(error):
                raise
            raise InputError(
                f"output_catalog is {self._label}, and Spark has no such catalog. Configure it "
                "under the key spark."
            ) from None

    def check_free(self, names: Iterable[str], inputs: Iterable[str] = ()) -> None:
        """Refuse to go on if publishing these names would replace an input or a user's table."""
        wanted = set(names)
        wanted |= {_STAGED.format(name) for name in wanted}
        present = sorted(wanted & self._list_tables())
        read = {quoted(each).lower() for each in inputs}
        if others := [name for name in present if not self._is_ours(name)]:
            raise InputError(
                f"{self._label} holds {list_first(others)}, which retail-spark did not make and "
                "will not replace. Choose another output_catalog."
            )
        if replaced_inputs := [name for name in present if self._table(name).lower() in read]:
            raise InputError(
                f"This run would replace its own input, {self._label}.{replaced_inputs[0]}. "
                "Choose another output_catalog."
            )

    def _is_ours(self, name: str) -> bool:
        rows = self._spark.sql(f"show tblproperties {self._table(name)}").collect()
        return any(row["key"] == RUN_PROPERTY for row in rows)

    def publish(self, tables: Mapping[str, DataFrame], run: str) -> None:
        """Create or replace each table.

        Delta and Iceberg replace a table in one commit. Plain tables cannot be replaced so. They
        are all written under staging names first, and each is then absent only between a drop and a
        rename.
        """
        staged = []
        for name, frame in tables.items():
            try:
                frame.writeTo(self._table(name)).tableProperty(RUN_PROPERTY, run).createOrReplace()
            except PySparkException as error:
                if not _CANNOT_REPLACE.search(str(error)):
                    raise
                staging_table = self._table(_STAGED.format(name))
                self._spark.sql(f"drop table if exists {staging_table}")
                writer = frame.writeTo(staging_table).using("parquet")
                writer.tableProperty(RUN_PROPERTY, run).create()
                staged.append(name)
        for name in staged:
            # Spark's built-in catalog refuses a new name that starts with the catalog's own.
            short = self._table(name).removeprefix("`spark_catalog`.")
            self._spark.sql(f"drop table if exists {short}")
            self._spark.sql(f"alter table {self._table(_STAGED.format(name))} rename to {short}")
