"""What a newcomer waits for: `demo` and `check`, beside a bare Spark program on the same file."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
from common import OUT, show, timed

BARE = """
import sys
from pyspark.sql import SparkSession

spark = SparkSession.builder.config("spark.ui.enabled", "false").getOrCreate()
rows = spark.read.csv(sys.argv[1], header=True)
firsts = rows.groupBy("store").applyInPandas(lambda group: group.head(1), rows.schema)
firsts.write.mode("overwrite").parquet(sys.argv[2])
spark.stop()
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    folder = OUT / "startup"
    commands: dict[str, list[str | Path]] = {
        "demo": ["-m", "retail_spark", "demo", "--folder", folder],
        "check": ["-m", "retail_spark", "check", "--config", folder / "demo.yaml"],
        "bare": ["-c", BARE, folder / "input/sales.csv", folder / "bare"],
    }
    environment = {**os.environ, "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}

    def seconds(arguments: list[str | Path]) -> float:
        command = [sys.executable, *map(str, arguments)]
        return timed(
            lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
        )[1]

    rounds = [
        {n: seconds(each) for n, each in commands.items()}
        for _ in range(parser.parse_args().rounds)
    ]
    median = pd.DataFrame(rounds).median()
    show(
        "From a cold start", {"seconds": median, "times the bare program": median / median["bare"]}
    )


if __name__ == "__main__":
    main()
