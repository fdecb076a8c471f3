"""Decide whether shoppers who switch keep to their spend, or buy as many units as before.

Keeping to the spend is the default, since under it no delisting earns revenue. Buying as many
units means trading up whenever a substitute costs more, so the sales must show it. The two
hypotheses are fitted in turn, and compared by Vuong's test for models that are not nested.
"""

from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array, group_sum, safe_divide
from retail_spark.transference import constants
from retail_spark.transference.fit.pooled_fit import PooledFit, fit_pooled
from retail_spark.transference.model.nests import Nests
from retail_spark.transference.model.shelves import Shelves


def fit_likelier_conversion(
    shelves: Shelves, nests: Nests, prices: Array
) -> tuple[PooledFit, Shelves, str]:
    """The pooled fit, the shelves with the `unit_size` that it used, and what shoppers keep.

    `prices` has shape (item,), and stands in where a store has none.
    """
    in_spend = replace(shelves, typical_price=prices)
    by_spend = fit_pooled(in_spend, nests)
    log_size = np.log(in_spend.unit_size)
    sold_size = np.where(np.isnan(by_spend.intercepts), np.nan, log_size)
    prices_differ = np.nanmax(sold_size) - np.nanmin(sold_size) > constants.MIN_LOG_PRICE_GAP
    shoppers_switch = by_spend.strengths.sum() > np.sqrt(by_spend.total_strength_variance)
    if not (prices_differ and shoppers_switch):
        return by_spend, in_spend, constants.SPEND_ASSUMED
    start = replace(by_spend, intercepts=by_spend.intercepts - log_size)
    by_units = fit_pooled(shelves, nests, start=start)
    statistic = _vuong_statistic(by_units.log_likelihood - by_spend.log_likelihood)
    if statistic > constants.SIGNIFICANT_Z:
        return by_units, shelves, constants.UNITS
    is_shown = statistic < -constants.SIGNIFICANT_Z
    return by_spend, in_spend, constants.SPEND if is_shown else constants.SPEND_ASSUMED


def _vuong_statistic(gains: Array) -> float:
    """The sum of the (store, period) gains in log likelihood, over its clustered standard error."""
    store_count, period_count = gains.shape
    if store_count >= constants.MIN_STORES_TO_CLUSTER:
        clusters = gains.sum(1)
    else:
        stretch = np.arange(period_count) * constants.TIME_STRETCHES // period_count
        clusters = group_sum(gains.sum(0)[:, None], stretch)[:, 0]
    error = clusters.std(ddof=1) * np.sqrt(len(clusters))
    return float(safe_divide(clusters.sum(), error, 0))
