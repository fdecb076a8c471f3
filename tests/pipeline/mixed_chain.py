"""A small chain whose series differ in every way that could leak from one to another in a batch."""

import json

import numpy as np
import pandas as pd

from tests import made

STORES = 3
WEEKS = 64
# Categories of five, two and one. The last item replaces the one before it.
CATEGORIES = ["tea"] * 5 + ["jam"] * 2 + ["salt"] + ["soap"] * 2
ITEMS = [f"i{number:03d}" for number in range(len(CATEGORIES))]
_DECIMAL = r"-?\d+\.\d+(?:e-?\d+)?"


def sales():
    rng = np.random.default_rng(0)
    rows = made.rows_of(made.logit_block(STORES, items=5, weeks=WEEKS, groups=2)[0])
    week = rows["date"].map({made.week(number): number for number in range(WEEKS)})
    item = rows["item"]
    slow = item.isin(["i006", "i007"])
    rows.loc[slow, "units"] = rng.poisson(0.6, slow.sum())
    rows["in_stock"] = rng.choice([1, 0.5, 0], len(rows), p=[0.92, 0.04, 0.04])
    rows["units"] = (rows["units"] * rows["in_stock"]).round()
    rows.loc[(item == "i000") & (rows["store"] == "s000") & (week == 30), "units"] = 5000
    absent = (
        ((item == "i008") & (week >= 50))
        | ((item == "i009") & (week < 50))
        | ((item == "i004") & (rows["store"] == "s001") & (week < WEEKS - 3))
        | ((item == "i003") & (rows["store"] == "s000") & (week >= 45))
        | ((item == "i007") & (rows["store"] == "s001") & (week != 20))
        | ((rows["store"] == "s002") & (week < 18))
    )
    return rows[~absent]


def sections(workspace):
    """Save the chain's files, and return the config of a `run` that uses them all."""
    rng = np.random.default_rng(1)
    sold = sales()
    items = pd.DataFrame({"item": ITEMS, "category": CATEGORIES, "brand": list("aabbcabaaa")})
    items["replaces"] = items["item"].map({"i009": "i008"})
    stock = sold[["store", "item"]].drop_duplicates()
    stock = stock.assign(
        on_hand=rng.integers(0, 60, len(stock)),
        lead_time=rng.choice([0, 1, 3], len(stock)),
        review=rng.choice([1, 2], len(stock)),
        case_pack=rng.choice([1, 6], len(stock)),
        shelf_life=rng.choice([3, np.nan, np.nan], len(stock)),
    )
    coming = made.week(WEEKS + 1)
    tables = {
        "plan": {"date": [coming], "store": "s000", "item": "i001", "listed": 0},
        "overrides": {
            "date": [coming, coming],
            "store": ["s001", None],
            "item": [None, "i005"],
            "factor": [1.2, 0.7],
        },
        "signals": {"date": map(made.week, range(WEEKS)), "heat": rng.normal(20, 5, WEEKS)},
    }
    due = stock.iloc[::5][["store", "item"]].assign(date=coming, units=12)
    return {
        **{name: workspace.source(name, pd.DataFrame(table)) for name, table in tables.items()},
        "sales": workspace.source("sales", sold, drivers=["promo"]),
        "items": workspace.source("items", items, attributes=["brand"]),
        "hierarchy": [[], ["store"], ["category"]],
        "inventory": {
            "stock": workspace.source("stock", stock),
            "deliveries": workspace.source("deliveries", due),
            "periods": 8,
        },
    }


def differences(first, second):
    """The columns that differ between two output folders. Orders must be equal exactly, and other
    numbers but for rounding."""
    names = _table_names(first)
    assert names == _table_names(second)
    found = []
    for name in names:
        ours = _sorted_table(first / name)
        theirs = _sorted_table(second / name)
        if ours.shape != theirs.shape:
            found.append(f"{name}: {ours.shape} and {theirs.shape}")
            continue
        for column in ours:
            tolerance = 0 if column == "order" else 1e-6
            pairs = zip(ours[column], theirs[column], strict=True)
            if unequal := [pair for pair in pairs if not _is_close(*pair, tolerance)]:
                found.append(f"{name}.{column}: {len(unequal)} rows, as {unequal[0]}"[:200])
    return found


def _table_names(folder):
    return sorted(json.loads((folder / "manifest.json").read_text())["tables"])


def _sorted_table(path):
    table = pd.read_parquet(path)
    if "json" in table:
        # Stored fits keep their numbers in text.
        table["numbers"] = table["json"].str.findall(_DECIMAL).map(lambda n: np.array(n, float))
        table["json"] = table["json"].str.replace(_DECIMAL, "", regex=True)
    floats = [name for name in table if table[name].dtype.kind == "f"]
    arrays = [name for name in table if table[name].map(np.ndim).any()]
    keys = [name for name in table if name not in floats + arrays]
    return table.loc[table.round(4).sort_values(keys + floats).index]


def _is_close(ours, theirs, tolerance):
    if np.asarray(ours).dtype.kind != "f" or np.shape(ours) != np.shape(theirs):
        return np.array_equal(ours, theirs)
    if np.ndim(ours) == 0 and ours == theirs:
        return True
    return np.allclose(ours, theirs, rtol=tolerance, atol=tolerance, equal_nan=True)
