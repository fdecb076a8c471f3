"""The nests of the `crowding` model: the ways in which items are alike, and a prior for each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from retail_spark.arrays import Array
from retail_spark.panel.attributes import Attribute
from retail_spark.panel.names import price_ratio
from retail_spark.transference import constants

ALL_ITEMS = "all items"
NAME = "likeness of names"
PRICE_TIER = "price tier"


@dataclass(frozen=True)
class Nests:
    # Shape (nest, item, item): how alike two items are in each nest, from 0 to 1.
    similarity: Array
    names: list[str]
    # Shape (nest,): the mean and the standard deviation of the prior of each strength.
    prior_mean: Array
    prior_sd: Array

    def __len__(self) -> int:
        return len(self.names)


def _stated_nests(attributes: list[Attribute], item_count: int) -> dict[str, Array]:
    """One nest of all items, and one for each attribute that adds something to those before it."""
    kept = {ALL_ITEMS: np.ones((item_count, item_count))}
    for attribute in attributes:
        if not attribute.varies:
            continue
        similarity = attribute.similarity()
        redundant = [np.eye(item_count), *kept.values()]
        if not any(np.array_equal(similarity, other) for other in redundant):
            kept[attribute.name] = similarity
    return kept


def infer_nests(
    attributes: list[Attribute],
    name_cosines: Array | None,
    name_attributes: list[Attribute],
    prices: Array,
) -> dict[str, Array]:
    """The (item, item) similarities that names and (item,) prices add to the user's
    `attributes`."""
    candidates = {}
    ratio = price_ratio(prices[:, None], prices)
    if name_cosines is not None:
        # The square favours a few close matches over many loose ones.
        candidates[NAME] = (name_cosines * ratio) ** 2
    if ratio.min() < constants.MAX_PRICE_RATIO_FOR_TIERS:
        candidates[PRICE_TIER] = Attribute(PRICE_TIER, metric=True, values=prices).similarity()
    for attribute in name_attributes:
        if attribute.varies:
            candidates[f"{attribute.name} in the name"] = attribute.similarity()
    earlier = list(_stated_nests(attributes, len(prices)).values())
    inferred: dict[str, Array] = {}
    for name, similarity in candidates.items():
        if _adds_something(similarity, [*earlier, *inferred.values()]):
            inferred[name] = similarity
    return inferred


def _adds_something(similarity: Array, others: list[Array]) -> bool:
    """Whether it links some items, and the sales could tell it from each of the `others`."""
    pairs = np.triu_indices(len(similarity), 1)
    own = similarity[pairs]
    if not own.any():
        return False
    for other in others:
        theirs = other[pairs]
        both_vary = min(own.std(), theirs.std()) > 1e-9
        if both_vary and np.corrcoef(own, theirs)[0, 1] > constants.MAX_NEST_CORRELATION:
            return False
    return True


def build_nests(
    attributes: list[Attribute],
    item_count: int,
    inferred: Mapping[str, Array] | None = None,
    in_category: bool = True,
) -> Nests:
    """The nests of the user's `attributes`, and then the `inferred` ones.

    Sharing a category, a price or a size is weak evidence that two items replace each other, and
    unless the shop gave them one category (`in_category`) it is next to none.
    """
    stated = _stated_nests(attributes, item_count)
    inferred = inferred or {}
    attribute_count = len(stated) - 1
    general = constants.PRIOR_GENERAL_STRENGTH if in_category else constants.PRIOR_STRAY_STRENGTH
    means = [general]
    means += [constants.PRIOR_ATTRIBUTE_STRENGTH / max(attribute_count, 1)] * attribute_count
    deviations = [constants.PRIOR_STRENGTH_SD] * len(stated)
    for name in inferred:
        if name == NAME:
            left_to_names = constants.PRIOR_ATTRIBUTE_STRENGTH if attribute_count else 0
            means.append(constants.PRIOR_ALIKE_STRENGTH - left_to_names)
            deviations.append(constants.PRIOR_STRENGTH_SD)
        else:
            means.append(constants.PRIOR_HINT_SHARE * general)
            deviations.append(constants.PRIOR_HINT_SD)
    return Nests(
        similarity=np.array([*stated.values(), *inferred.values()]),
        names=[*stated, *inferred],
        prior_mean=np.array(means),
        prior_sd=np.array(deviations),
    )
