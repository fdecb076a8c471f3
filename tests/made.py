"""Small made-up inputs with a known truth."""

import contextlib
import datetime
import json
import os
import socket
import time

import numpy as np
import pandas as pd

from retail_spark.forecast.uncertainty.error_history import ErrorHistory
from retail_spark.panel.block import Block, PanelLayout
from retail_spark.panel.calendar import Calendar, to_day

START = datetime.date(2023, 1, 7)
TINY_CHECKPOINT = "amazon/chronos-bolt-tiny"


def week(number):
    return START + datetime.timedelta(weeks=int(number))


def block(units, price=None, promo=None, stores=1, frequency="week", in_stock=None, observed=None):
    """Rows are store by store; `price` and `promo` may run on beyond `units`, as a plan."""
    units = np.atleast_2d(np.array(units, dtype=float))
    count, length = units.shape
    full = length if price is None else price.shape[1]
    shape = PanelLayout(
        Calendar(frequency, to_day(START), length),
        planned=full - length,
        drivers=() if promo is None else ("promo",),
        flags=() if promo is None else (True,),
        observed=() if observed is None else ("visits",),
        has_price=price is not None,
        has_stock=in_stock is not None,
    )
    store, item = np.divmod(np.arange(count), count // stores)
    return Block(
        shape=shape,
        store=np.array([f"s{number:03d}" for number in store], dtype=object),
        item=np.array([f"i{number:03d}" for number in item], dtype=object),
        category=np.full(count, "c", dtype=object),
        units=units,
        silent=np.zeros(units.shape, dtype=bool),
        in_stock=np.full(units.shape, np.nan) if in_stock is None else in_stock,
        price=np.full((count, full), np.nan) if price is None else price,
        drivers=np.empty((count, 0, full)) if promo is None else promo[:, None] * 1.0,
        observed=np.empty((count, 0, length)) if observed is None else observed[:, None],
        listed=np.full((count, full - length), np.nan),
    )


def logit_block(stores=20, items=6, weeks=80, groups=1, seed=0, gaps=True, plan=0):
    """Shoppers who choose by plain logit within each group, and the true walk-off rates."""
    rng = np.random.default_rng(seed)
    size = stores, groups, items, weeks + plan
    appeal = rng.uniform(0.1, 0.3, (1, groups, items, 1)) * rng.uniform(0.8, 1.2, (*size[:3], 1))
    promo = rng.random(size) < 0.15
    price = np.where(promo, rng.uniform(1.3, 1.8, size), 2.0)
    start = np.where(
        rng.random(size[:3]) < 0.4 * gaps, rng.integers(5, max(weeks - 20, 6), size[:3]), -99
    )
    since = np.arange(weeks + plan) - start[..., None]
    listed = (since < 0) | (since >= 12)
    weight = appeal * (price / 2) ** -2 * listed
    units = np.where(listed, rng.poisson(600 * weight / (1 + weight.sum(2, keepdims=True))), np.nan)
    walkoff = 1 / (1 + appeal.sum(2, keepdims=True) - appeal)
    units, price, promo = (each.reshape(-1, weeks + plan) for each in (units, price, promo))
    return block(units[:, :weeks], price, promo, stores), walkoff.reshape(stores, -1)


def rows_of(made):
    """A block as the sales table that it came from."""
    series, period = np.nonzero(~np.isnan(made.units))
    rows = pd.DataFrame(
        {
            "date": [made.shape.calendar.date(each) for each in period],
            "store": made.store[series],
            "item": made.item[series],
            "units": made.units[series, period],
        }
    )
    if made.shape.has_price:
        rows["price"] = made.price[series, period]
    if made.shape.drivers:
        rows["promo"] = made.drivers[series, 0, period]
    if made.shape.has_stock:
        rows["in_stock"] = made.in_stock[series, period]
    return rows


def sales(stores=2, items=3, weeks=40, seed=0):
    return rows_of(logit_block(stores, items, weeks, seed=seed, gaps=False)[0])


STEP = {"day": "D", "week": "7D", "month": "MS"}


def dates(count=110, end="2025-09-27", frequency="week"):
    return pd.date_range(end=end, periods=count, freq=STEP[frequency])


def series(when, item, units, store="A", **more):
    return pd.DataFrame({"date": when, "store": store, "item": item, "units": units, **more})


def steady(when, items=3, stores="A", mean=20, seed=0):
    rng = np.random.default_rng(seed)
    rows = (
        series(when, f"i{n}", rng.poisson(mean, len(when)), s) for s in stores for n in range(items)
    )
    return pd.concat(rows, ignore_index=True)


def priced(when, items=3):
    """20 a period at 3.00, and every seventh at 2.40, with an elasticity of -2.5."""
    rng = np.random.default_rng(0)
    rows = []
    for n in range(items):
        price = np.where((np.arange(len(when)) + n) % 7 == 2, 2.4, 3.0)
        rows.append(series(when, f"i{n}", rng.poisson(20 * (price / 3) ** -2.5), price=price))
    return pd.concat(rows, ignore_index=True)


def cell(sales, ago, item="i0", store="A"):
    """The mask of one series' row, so many dates from the end."""
    date = np.sort(sales["date"].unique())[-ago]
    return (sales["store"] == store) & (sales["item"] == item) & (sales["date"] == date)


def error_history(forecast, outcome, schedule):
    """A record of nodes x points, with no level shifts and no demand besides the outcomes."""
    no_shifts = np.zeros((len(forecast), len(schedule.origins)))
    demand = np.full((len(forecast), schedule.calendar.length - schedule.start), np.nan)
    return ErrorHistory(forecast, outcome, schedule, demand, no_shifts, no_shifts + 1)


def ordered(frame, *keys):
    return frame.sort_values(list(keys)).reset_index(drop=True)


def assert_same_results(first, second):
    for name in json.loads((first / "manifest.json").read_text())["tables"]:
        tables = [pd.read_parquet(folder / name) for folder in (first, second)]
        keys = [key for key in tables[0] if tables[0][key].dtype.kind != "f" or key == "target"]
        ours, theirs = (ordered(table, *keys) for table in tables)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5, atol=1e-6, obj=name)


def free_port():
    """Below the ports that the system hands out, any of which another process might take between
    this look and the server's start."""
    for port in range(20_000 + os.getpid() % 5_000, 32_000):
        with socket.socket() as free, contextlib.suppress(OSError):
            free.bind(("127.0.0.1", port))
            return port
    raise AssertionError("no port is free")


def wait_for(condition, process, said=str, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, f"the process ended first: {said()[-3000:]}"
        assert time.monotonic() < deadline
        time.sleep(0.1)
