"""Write the fits as the flat table `range_model`, and read them back without the sales."""

import functools
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from retail_spark.engine.dataset import Dataset
from retail_spark.engine.schema import unstack
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.constants import UNITS
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.community_rows import load_community
from retail_spark.transference.model.fitted import (
    StoreModels,
    TransferenceFit,
)
from retail_spark.transference.tables import PACKED_TERMS, RANGE_MODEL

# The columns of `STORE_FITS` that a scenario needs.
_ITEM_TERMS = ("current", "price", "utility")
_ARRAY_TERMS = (*_ITEM_TERMS, "strengths")
_SCALAR_TERMS = ("level", "price_effect")


def model_table(fit: TransferenceFit) -> Dataset:
    """The table `RANGE_MODEL`."""
    packed = fit.fits.map(_pack_terms, PACKED_TERMS)
    of_stores = (
        packed.explode(PACKED_TERMS.key, ["place", "value"]).assign(position="place").drop("place")
    )
    of_items = fit.priors.map(functools.partial(_item_rows, method=fit.method), RANGE_MODEL)
    return of_stores.append(of_items).select(*RANGE_MODEL)


def _pack_terms(fits: pa.Table) -> pd.DataFrame:
    rows = fits.to_pandas()
    own_items = [np.flatnonzero(~typical) for typical in rows["typical"]]
    parts = []
    for term in (*_ARRAY_TERMS, *_SCALAR_TERMS):
        values = [np.atleast_1d(value).astype(float) for value in rows[term]]
        if term in _ITEM_TERMS:
            places = own_items
            values = [value[own] for value, own in zip(values, places, strict=True)]
        else:
            places = [np.arange(len(value)) for value in values]
        parts.append(rows[["community", "store"]].assign(term=term, place=places, value=values))
    return pd.concat(parts)


def _item_rows(states: pa.Table, method: str) -> pd.DataFrame:
    return pd.DataFrame(_item_terms(states, method), columns=list(RANGE_MODEL))


def _item_terms(states: pa.Table, method: str) -> Iterator[tuple[Any, ...]]:
    """The rows with no store, which describe the items. The term of the costs names the method."""
    for row in states.to_pylist():
        name = row["community"]
        community = load_community(name, row["state"])
        terms = {f"cost {method}": community.cost}
        if "prior" in row:
            prior = pickle.loads(row["prior"])
            terms |= {"typical price": prior.price, "typical utility": prior.intercepts}
            yield name, None, f"keep {prior.shoppers_keep}", 0, 1.0, community.items[0]
        for number, (nest, similarity) in enumerate(community.inferred.items()):
            term = f"nest {number:03} {nest}"
            for first, second in np.argwhere(np.triu(similarity, 1)):
                position = first * len(similarity) + second
                yield name, None, term, position, similarity[first, second], community.items[first]
        for number, attribute in enumerate(community.attributes):
            kind = "metric" if attribute.metric else "nominal"
            terms[f"{kind} {number:03} {attribute.name}"] = attribute.values
        for term, values in terms.items():
            for position, item in enumerate(community.items):
                yield name, None, term, position, values[position], item


def stores_of(rows: pd.DataFrame) -> StoreModels:
    """Rebuild the models from one community's rows of `RANGE_MODEL`."""
    rows = rows.sort_values(["term", "store", "position"])
    item_terms = dict(list(rows[rows["store"].isna()].groupby("term")))
    [cost_term] = [term for term in item_terms if term.startswith("cost ")]
    costs = item_terms.pop(cost_term)
    typical = {"current": np.zeros(len(costs))}
    for term in ("price", "utility"):
        if f"typical {term}" in item_terms:
            typical[term] = item_terms.pop(f"typical {term}")["value"].to_numpy()
    # The releases that wrote no such term conserved units.
    shoppers_keep = UNITS
    attributes = []
    inferred = {}
    for term in sorted(item_terms, key=lambda term: term.split()[1]):
        kind, _, rest = term.partition(" ")
        name = rest.partition(" ")[2]
        values = item_terms[term]["value"].to_numpy()
        if kind == "keep":
            shoppers_keep = rest
        elif kind == "nest":
            upper = np.zeros((len(costs), len(costs)))
            upper.flat[item_terms[term]["position"].to_numpy(dtype=int)] = values
            inferred[name] = upper + upper.T + np.eye(len(costs))
        else:
            attributes.append(Attribute(name, metric=kind == "metric", values=values))
    community = Community(
        name=costs["community"].iloc[0],
        category="",
        items=costs["item"].to_numpy(),
        attributes=attributes,
        cost=costs["value"].to_numpy(),
        inferred=inferred,
    )
    fits = pd.DataFrame({"store": rows.loc[rows["term"] == "level", "store"].to_numpy()})
    for term in _ARRAY_TERMS:
        own = rows[rows["term"] == term]
        width = len(costs) if term in _ITEM_TERMS else len(own) // len(fits)
        values = np.full((len(fits), width), typical.get(term, np.nan))
        store = pd.Index(fits["store"]).get_indexer(own["store"])
        values[store, own["position"].to_numpy(dtype=int)] = own["value"]
        fits[term] = unstack(values)
    for term in _SCALAR_TERMS:
        fits[term] = rows.loc[rows["term"] == term, "value"].to_numpy()
    fits["shoppers_keep"] = shoppers_keep
    return StoreModels(community, fits, method=cost_term.removeprefix("cost "))
