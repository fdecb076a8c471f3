"""The weights of `auto`: those that would have served a level best before each origin, tilted for
each node toward the members that have lately served it best.

A pretrained member is forecast at few past points, and is NaN at the rest. Its share is learnt
apart, against the blend of the others.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from retail_spark.arrays import Array, fill_nan, nan_quantile, safe_divide
from retail_spark.forecast import constants
from retail_spark.forecast.models import registry
from retail_spark.forecast.schedule import Schedule


def _is_pretrained(names: Sequence[str]) -> Array:
    """For each member, whether it has only a short track record. That takes others beside it."""
    flags = np.array([registry.model_class(name).pretrained for name in names])
    return np.asarray(flags & ~flags.all())


def prior_weights(names: Sequence[str]) -> Array:
    """For each of the members, its weight with no evidence."""
    is_pretrained = _is_pretrained(names)
    weights = np.array(
        [constants.PRIOR_WEIGHTS.get(name, constants.PRIOR_WEIGHT) for name in names]
    )
    share = constants.PRETRAINED_SHARE * is_pretrained.any()
    weights[~is_pretrained] *= (1 - share) / weights[~is_pretrained].sum()
    weights[is_pretrained] = share / max(is_pretrained.sum(), 1)
    return weights


def blend_weights(
    members: Array, outcome: Array, schedule: Schedule, names: Sequence[str]
) -> Array:
    """origins x members, from forecasts that are nodes x members x points, and outcomes that are
    nodes x points."""
    prior = prior_weights(names)
    is_pretrained = _is_pretrained(names)
    ordinary = ~is_pretrained
    weights = np.zeros((len(schedule.origins), len(names)))
    own_prior = prior[ordinary] / prior[ordinary].sum()
    weights[:, ordinary] = _best_weights(members[:, ordinary], outcome, schedule, own_prior)
    if not is_pretrained.any():
        return weights
    rest = np.einsum(
        "nmp,pm->np", members[:, ordinary], weights[schedule.origin_index][:, ordinary]
    )
    rivals = np.concatenate([rest[:, None], members[:, is_pretrained]], axis=1)
    shares = _best_weights(
        rivals, outcome, schedule, np.r_[prior[ordinary].sum(), prior[is_pretrained]]
    )
    weights *= shares[:, :1]
    weights[:, is_pretrained] = shares[:, 1:]
    return weights


def _best_weights(members: Array, outcome: Array, schedule: Schedule, prior: Array) -> Array:
    """As `blend_weights`. The best weights are shrunk toward the `prior` while evidence is
    short."""
    # candidates x members: every way to divide the weight in tenths.
    tenths = itertools.combinations_with_replacement(range(len(prior)), 10)
    candidates = np.array([np.bincount(each, minlength=len(prior)) for each in tenths]) / 10
    errors = _scaled_errors(members, outcome)
    # points x members x members, from which the loss of any weights follows.
    products = np.einsum("nap,nbp->pab", errors, errors)
    has_error = np.asarray(errors.any(axis=1))
    weights = np.tile(prior, (len(schedule.origins), 1))
    for number, origin in enumerate(schedule.origins):
        usable = schedule.known_at(origin) & products.any((1, 2))
        loss = np.einsum("wa,ab,wb->w", candidates, products[usable].sum(0), candidates)
        if loss.max() > 0:
            periods = len(set(schedule.targets[usable].tolist()))
            nodes = has_error[:, usable].any(1).sum()
            evidence = periods * nodes / (nodes + constants.PRIOR_NODES)
            trust = evidence / (evidence + constants.PRIOR_STRENGTH * schedule.window)
            best = candidates[loss <= loss.min() * (1 + 1e-6)].mean(0)
            weights[number] = trust * best + (1 - trust) * prior
    return weights


def _scaled_errors(members: Array, outcome: Array) -> Array:
    """nodes x members x points, so that the loss is squared error over the size of the forecast.

    Absolute error would favour whichever member runs lowest, since most sales fall short of their
    mean. A point at which any member is NaN has no errors.
    """
    size = np.maximum(members.mean(1), constants.MIN_SCALE_OF_OUTCOME * fill_nan(outcome))
    errors = fill_nan(safe_divide(members - outcome[:, None], np.sqrt(fill_nan(size))[:, None], 0))
    # The cap is set point by point, so that no later error has a say in it.
    typical = np.sqrt((errors**2).mean(1, keepdims=True))
    has_all = ~np.isnan(size)[:, None]
    cap = nan_quantile(np.where(has_all, typical, np.nan)[:, 0].T, constants.BLEND_ERROR_CAP)
    errors *= np.minimum(safe_divide(fill_nan(cap), typical, 1), 1)
    return errors


def own_tilts(members: Array, outcome: Array, schedule: Schedule, names: Sequence[str]) -> Array:
    """nodes x members x origins: a factor on each weight, from the node's own latest errors.

    Steady items want a long memory and moving ones a short one, which no weights of a whole level
    can give. Errors are compared on square roots, so that one large sale does not decide.
    """
    ordinary = ~_is_pretrained(names)
    half_life = schedule.calendar.weeks(constants.TILT_HALF_LIFE_WEEKS, least=3)
    squares = fill_nan((np.sqrt(members[:, ordinary]) - np.sqrt(outcome)[:, None]) ** 2)
    losses = squares.reshape(-1, squares.shape[-1]) @ schedule.evidence_weights(half_life)
    # A slow mover's few sales say little, and its zeros would favour whichever member runs lowest.
    sales = (outcome > 0) @ schedule.evidence_weights()
    power = constants.TILT_POWER * sales / (sales + constants.TILT_PRIOR_SALES)
    losses = losses.reshape(len(members), ordinary.sum(), -1)
    # The floor keeps a member that was exactly right from taking all the weight for good.
    relative = safe_divide(losses, losses.mean(1, keepdims=True), 1) + constants.TILT_FLOOR
    tilts = np.ones((len(members), len(names), len(schedule.origins)))
    tilts[:, ordinary] = relative ** -power[:, None]
    return tilts


def mix(members: Array, weights: Array, tilts: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """The blend and the pretrained members' share in it, both nodes x points.

    `weights` is members x points, and the other arrays are nodes x members x points. The tilts move
    weight only among the ordinary members.
    """
    is_pretrained = _is_pretrained(names)[:, None]
    pretrained = weights * is_pretrained * ~np.isnan(members)
    share = pretrained.sum(1)
    ordinary = weights * ~is_pretrained * tilts
    ordinary *= ((1 - share) / ordinary.sum(1))[:, None]
    return ((ordinary + pretrained) * fill_nan(members)).sum(1), share
