"""The fitted range model as a flat table, from which a scenario can be played without the sales."""

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import unstack
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.model.fitted import Community, Stores, TransferenceFit

_SCHEMA = "community string, store string, term string, position int, value double, item string"
_BY_ITEM = ("current", "price", "utility")
_BY_STORE = ("level", "price_effect")
_KINDS = {True: "metric", False: "nominal"}


def model_table(assortment: TransferenceFit) -> Dataset:
    """Rows with no store describe a community's items. The term of their costs names the method."""
    fits = assortment.fits
    keys = ["community", "store"]
    read = assortment.read
    shared = [
        (name, None, term, position, value, item)
        for name, each in read.communities.items()
        for term, values in (
            (f"cost {read.method}", each.cost),
            *(
                (f"{_KINDS[a.metric]} {n:03} {a.name}", a.values)
                for n, a in enumerate(each.attributes)
            ),
        )
        for position, (item, value) in enumerate(zip(each.items, values, strict=True))
    ]

    def flat(table: pa.Table) -> pd.DataFrame:
        rows = table.to_pandas()
        parts = []
        for term in (*_BY_ITEM, "strengths", *_BY_STORE):
            values = [np.atleast_1d(each).astype(float) for each in rows[term]]
            parts.append(rows[keys].assign(term=term, value=values))
        return pd.concat(parts)

    packed = fits.map(flat, "community string, store string, term string, value array<double>")
    rows = packed.explode([*keys, "term"], ["value"]).append(fits.engine.rows(shared, _SCHEMA))
    return rows.select("community", "store", "term", "position", "value", "item")


def stores_of(rows: pd.DataFrame) -> Stores:
    """From one community's rows of that table."""
    rows = rows.sort_values(["term", "store", "position"])
    shared = dict(list(rows[rows["store"].isna()].groupby("term")))
    [cost] = [term for term in shared if term.startswith("cost ")]
    attributes = [
        Attribute(
            term.split(" ", 2)[2], term.startswith("metric"), shared[term]["value"].to_numpy()
        )
        for term in sorted(set(shared) - {cost}, key=lambda term: term.split()[1])
    ]
    own = shared[cost]
    community = Community(
        own["community"].iloc[0], "", own["item"].to_numpy(), attributes, own["value"].to_numpy()
    )
    fits = pd.DataFrame({"store": rows.loc[rows["term"] == "level", "store"].to_numpy()})
    for name in (*_BY_ITEM, "strengths", *_BY_STORE):
        values = rows.loc[rows["term"] == name, "value"].to_numpy()
        width = len(values) // len(fits)
        fits[name] = (
            values if name in _BY_STORE else unstack(np.reshape(values, (len(fits), width)))
        )
    return Stores(community, fits, cost.split()[1])
