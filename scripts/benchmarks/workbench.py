"""How quickly the workbench answers, and its memory, on an output folder such as `chain`'s."""

import argparse
import http.client
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

import duckdb
import pandas as pd
import yaml
from common import OUT, show, timed


def get(address: str, path: str, **query: str) -> None:
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.netloc)
    connection.request("GET", f"/{path}?{urlencode(dict(parse_qsl(parts.query)) | query)}")
    response = connection.getresponse()
    if response.read() and response.status != 200:
        sys.exit(f"/{path} gave the status {response.status}.")
    connection.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default=str(OUT / "chain"))
    output = parser.parse_args().output
    config = OUT / "workbench.yaml"
    config.write_text(yaml.safe_dump({"output": output}))
    sample = "select store, item from read_parquet(?) order by hash(store, item) limit 20"
    series = duckdb.execute(sample, [f"{output}/orders/part-*"]).fetchall()
    command = [sys.executable, "-m", "retail_spark", "serve", f"--config={config}", "--port=0"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            address = process.stdout.readline().strip()
            get(address, "")
            timings = {"from the command to the first page": time.perf_counter() - started}

            def seconds(path: str, **query: str) -> float:
                return timed(lambda: get(address, path, **query))[1]

            opened = pd.Series([seconds("node", store=store, item=item) for store, item in series])
            store, item = series[0]
            timings |= {
                "a series, median of 20": opened.median(),
                "a series, slowest": opened.max(),
                "the total": seconds("node"),
                "search": seconds("search", q=item),
                "orders": seconds("orders"),
                "drop from a store": seconds("range", store=store, item=item, drop=item),
                "drop from the chain": seconds("range", item=item, drop=item),
            }
            status = Path(f"/proc/{process.pid}/status").read_text()
        finally:
            process.kill()
    show("Seconds", pd.Series(timings))
    peak_kilobytes = int(status.split("VmHWM:")[1].split()[0])
    print(f"Peak memory: {peak_kilobytes / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
