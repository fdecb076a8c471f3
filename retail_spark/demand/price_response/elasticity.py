"""Each item's price elasticity, from a Poisson regression that is shrunk toward its category."""

from dataclasses import replace

import numpy as np

from retail_spark.arrays import Array, fill_nan, group_sum, label_codes, nan_mean
from retail_spark.demand.constants import OWN_EVIDENCE_SHARE, PRICE_CHANGE
from retail_spark.effects.constants import ITEM_SD_SHARE
from retail_spark.effects.lift import design, fit_lift
from retail_spark.series.view import View

# A 95% interval reaches this many standard errors either way.
_Z_95 = 1.96


def item_elasticities(view: View) -> dict[str, Array]:
    """The columns of `tables.ELASTICITIES` for one category's view, with a value per item."""
    item = label_codes(view.item)
    log_price = np.log(view.price)
    # The price itself takes the place of the price cut, so that a new regular price counts too.
    centred_price = fill_nan(log_price - nan_mean(log_price)[:, None])
    regressors = design(view)
    x = np.concatenate([centred_price[..., None], regressors.x[..., 1:]], axis=-1, dtype=np.float32)
    regressors = replace(regressors, x=x)
    category_fit = fit_lift(view, regressors, np.zeros(len(view), dtype=int))
    prior = np.repeat(category_fit.coefficients, item.max() + 1, axis=0)
    item_fit = fit_lift(view, regressors, item, prior=prior, prior_sd_share=ITEM_SD_SHARE)

    price_on_shelf = np.where(np.isnan(view.y), np.nan, log_price[:, : view.past])
    changes = group_sum((np.abs(np.diff(price_on_shelf)) > PRICE_CHANGE).sum(1), item)
    elasticity = item_fit.coefficients[:, 0] if changes.any() else np.full(len(changes), np.nan)

    # An item inherits more of the category's error the more it is shrunk toward the category.
    own_error = item_fit.standard_errors[:, 0]
    price_sd = regressors.spread[0]
    inherited_error = category_fit.standard_errors[0, 0] * own_error / (ITEM_SD_SHARE * price_sd)
    error = np.hypot(own_error, inherited_error)
    has_own_evidence = own_error < OWN_EVIDENCE_SHARE * ITEM_SD_SHARE * price_sd
    return {
        "item": np.unique(view.item),
        "elasticity": elasticity,
        "elasticity_low": elasticity - _Z_95 * error,
        "elasticity_high": elasticity + _Z_95 * error,
        "uplift_at_10_percent_off": 0.9**elasticity - 1,
        "price_changes": changes.astype(int),
        "evidence": np.where(
            has_own_evidence, "own_prices", "category" if changes.any() else "none"
        ),
    }
