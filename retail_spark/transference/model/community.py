"""A group of items that substitute for each other."""

from dataclasses import dataclass
from functools import cached_property

from retail_spark.arrays import Array
from retail_spark.panel.attributes import Attribute
from retail_spark.transference.model.crowding import Nests, build_nests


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

    @cached_property
    def nests(self) -> Nests:
        return build_nests(self.attributes, len(self.items))
