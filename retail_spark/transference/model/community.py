"""A group of items that substitute for each other."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from retail_spark.arrays import Array
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.constants import MIN_GROUP_LIKENESS
from retail_spark.transference.model.nests import Nests, build_nests, infer_nests


@dataclass(frozen=True)
class Community:
    """Items of one category that substitute for each other. No demand leaves it for another."""

    name: str
    category: str
    # Shape (item,): the ids, in the order that every array over items follows.
    items: Array
    attributes: list[Attribute]
    # Shape (item,); NaN where it is not known.
    cost: Array
    # Whether the shop itself put these items together, in a category or a community.
    in_category: bool = True
    # Shape (item, item), or None if the names say nothing; and the brand and size read from them.
    name_cosines: Array | None = None
    name_attributes: list[Attribute] = field(default_factory=list)
    # By name, the (item, item) similarity of each nest that `with_prices` added.
    inferred: dict[str, Array] = field(default_factory=dict)

    def with_prices(self, prices: Array) -> "Community":
        """Add the nests that follow from the names and these (item,) prices."""
        inferred = infer_nests(self.attributes, self.name_cosines, self.name_attributes, prices)
        return replace(self, inferred=inferred)

    @cached_property
    def nests(self) -> Nests:
        return build_nests(self.attributes, len(self.items), self.inferred, self.in_category)

    @property
    def overall_similarity(self) -> Array:
        """Shape (item, item): the mean over the attributes and the inferred nests, or all ones."""
        stated = [attribute.similarity() for attribute in self.attributes if attribute.varies]
        parts = [*stated, *self.inferred.values()]
        return np.asarray(np.mean(parts, axis=0)) if parts else self.nests.similarity[0]

    @property
    def is_miscellany(self) -> bool:
        """Whether its items are together only because they are like no others."""
        if self.in_category or self.name_cosines is None:
            return False
        count = len(self.items)
        return bool(self.name_cosines.sum() - count < MIN_GROUP_LIKENESS * count * (count - 1))
