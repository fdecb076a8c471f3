"""The paper's two ways to inspect a trained network: partial dependence, and its Lemma 1."""

from typing import Any

import numpy as np
import torch

from retail_spark.arrays import fill_nan, group_sum, label_codes, safe_divide
from retail_spark.series.view import View
from retail_spark.shares.constants import DEPENDENCE_BINS
from retail_spark.shares.covariates import SHARE_COVARIATES
from retail_spark.shares.markets import Markets
from retail_spark.shares.network import ShareModel

# The most test rows that partial dependence is averaged over.
MAX_DEPENDENCE_ROWS = 2000


def partial_dependence(model: ShareModel, training: Markets, test: Markets) -> list[dict[str, Any]]:
    """Section 5.4: the mean test weight with one covariate set to the mean of each training bin."""
    seen = training.covariates[training.listed]
    rows = test.covariates[test.listed]
    rows = rows[:: len(rows) // MAX_DEPENDENCE_ROWS + 1]
    points = []
    for column, name in enumerate(training.names):
        ordered = np.sort(seen[:, column])
        values = np.unique(ordered)
        if len(values) > DEPENDENCE_BINS:
            values = np.unique([part.mean() for part in np.array_split(ordered, DEPENDENCE_BINS)])
        grid = np.repeat(rows[None], len(values), axis=0)
        grid[..., column] = values[:, None]
        with torch.no_grad():
            means = model.weights(torch.from_numpy(grid)).mean(1).numpy()
        for value, mean in zip(values, means, strict=True):
            points.append({"covariate": name, "value": float(value), "weight": float(mean)})
    return points


def steepest_slope(model: ShareModel, markets: Markets) -> float:
    """Lemma 1's tau, as measured on these markets: how fast a weight can move with past shares."""
    covariates = torch.from_numpy(markets.covariates[markets.listed]).requires_grad_()
    (slopes,) = torch.autograd.grad(model.weights(covariates).sum(), covariates)
    return float(slopes[:, :SHARE_COVARIATES].abs().sum(1).max())


def contraction(model: ShareModel, view: View, test: Markets) -> dict[str, Any]:
    """Lemma 1 asks for 3 * tau * tau_s < 1, where tau_s is the largest rise in a market's total."""
    totals = group_sum(fill_nan(view.y), label_codes(view.market))
    tau = steepest_slope(model, test)
    tau_s = safe_divide(totals[:, 1:], totals[:, :-1], 0).max()
    rho = 3 * tau * tau_s
    return {"tau": tau, "tau_s": tau_s, "rho": rho, "holds": rho < 1}
