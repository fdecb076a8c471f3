"""Set up the choice of a range from the stores' fits, and decide what the advice may claim."""

from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array, fill_nan
from retail_spark.engine.schema import stack
from retail_spark.transference import constants
from retail_spark.transference.advice.range_problem import RangeProblem
from retail_spark.transference.model.fitted import StoreModels


def range_problem(
    stores: StoreModels,
    cluster: Array,
    cluster_count: int,
    *,
    objective: str,
    keep: Sequence[str] = (),
) -> RangeProblem:
    """The problem of these stores, in which the items in `keep` must stay."""
    price = stores.price
    community = stores.community
    shelf_values = {
        "units": np.ones_like(price),
        "revenue": price,
        "margin": price - community.cost,
    }
    # An item of unknown value must not look free to drop.
    unknown = np.isnan(shelf_values[objective]) & stores.current
    size = stores.unit_size()
    keeps_units = stores.shoppers_keep == constants.UNITS
    model = stores.demand_model()
    is_learnt = model.bounded & (stores.rows["evidence"].to_numpy() != constants.ASSUMED)
    return RangeProblem(
        model=model,
        cluster=cluster,
        cluster_count=cluster_count,
        current=stores.current,
        unit_size=size,
        unit_value=fill_nan(shelf_values[objective] / size),
        walkoff_margin=stack(stores.rows["walkoff_margin"]),
        rate_margin=stack(stores.rows["rate_margin"]),
        other_conversion=fill_nan(price, 1.0) if keeps_units else 1 / size,
        is_conversion_assumed=stores.shoppers_keep == constants.SPEND_ASSUMED,
        may_delist=~np.isin(community.items, keep) & ~unknown,
        may_gain=is_learnt & (keeps_units or objective == "margin"),
    )
