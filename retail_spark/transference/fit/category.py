"""The items of one category, and the choice of a way to divide them into communities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from retail_spark.arrays import Array, label_codes
from retail_spark.panel.attributes import Attribute, parse_attributes
from retail_spark.panel.catalogue import ALL, UNKNOWN
from retail_spark.panel.names import Names, price_ratio
from retail_spark.transference import constants
from retail_spark.transference.fit.communities import find_communities
from retail_spark.transference.fit.name_communities import (
    cluster_by_likeness,
    join_by_sales,
    pack_small_groups,
)
from retail_spark.transference.model.community import Community
from retail_spark.transference.model.shelves import Shelves

# The search by sales holds matrices of all pairs of items. Names take over beyond the first size if
# they are all that describes the items, and beyond the second in any case.
MAX_DENSE_NAMED_ITEMS = 2_000
MAX_DENSE_ITEMS = 10_000


@dataclass(frozen=True)
class Category:
    name: str
    # Shape (item,): the ids, the costs, whether no store has sold the item, and its name.
    items: Array
    cost: Array
    new: Array
    name_texts: Array
    # Each attribute's text by name, of shape (item,).
    texts: dict[str, Array]
    # Shape (item,): the user's own communities, or None if they are to be found.
    given_labels: Array | None
    max_size: int

    @cached_property
    def attributes(self) -> list[Attribute]:
        return parse_attributes(pd.DataFrame(self.texts))

    @cached_property
    def names(self) -> Names:
        return Names.of(self.name_texts)

    @property
    def _is_given(self) -> bool:
        """Whether the shop said that these items belong together."""
        return self.name not in (ALL, UNKNOWN)

    @cached_property
    def _is_divided_by_names(self) -> bool:
        count = len(self.items)
        if count > MAX_DENSE_ITEMS:
            return True
        most = MAX_DENSE_NAMED_ITEMS if self._is_given else self.max_size
        has_attributes = any(attribute.varies for attribute in self.attributes)
        return count > most and not has_attributes and self.names.are_telling

    @property
    def most_searched(self) -> int:
        """The most items whose sales `divide` should be given."""
        return constants.MAX_ITEMS_JOINED_BY_SALES if self._is_divided_by_names else len(self.items)

    def divide(self, shelves: Shelves | None, prices: Array) -> Array:
        """Shape (item,), like `prices`: the number of each item's community.

        The items that sold on the `shelves` are divided by their sales too.
        """
        if self.given_labels is not None:
            return label_codes(self.given_labels)
        searched = np.zeros(len(self.items), dtype=bool)
        if shelves is not None:
            sold = np.asarray(shelves.units.any((0, 1)))
            shelves = shelves.take(items=sold) if sold.sum() > 1 else None
        if shelves is not None:
            searched = pd.Index(self.items).isin(shelves.items)
        if not self._is_divided_by_names:
            similarity = self._similarity(prices)
            return find_communities(shelves, searched, similarity, self.max_size, self.new)
        labels = cluster_by_likeness(self._descriptions.neighbours(prices), self.max_size)
        if shelves is not None:
            labels = join_by_sales(labels, shelves, searched, self.max_size)
        # Within a given category, cutting a true group would count its switchers as lost.
        least = self.max_size if self._is_given else 2
        return pack_small_groups(labels, prices, least, self.max_size)

    @property
    def _descriptions(self) -> Names:
        """The names, with the words of any attributes after them."""
        if not self.texts:
            return self.names
        words = pd.DataFrame(self.texts).fillna("").astype(str).to_numpy()
        return Names.of(map(" ".join, np.column_stack([self.name_texts, words])))

    def _similarity(self, prices: Array) -> Array:
        """Shape (item, item): the mean over the attributes, and the names within price tiers."""
        parts = [attribute for attribute in self.attributes if attribute.varies]
        total = price_ratio(prices[:, None], prices)
        if self.names.are_telling:
            total *= self.names.cosines(np.arange(len(prices)))
        elif parts and total.min() == 1:
            return np.asarray(np.mean([attribute.similarity() for attribute in parts], axis=0))
        for attribute in parts:
            total += attribute.similarity()
        return np.asarray(total / (len(parts) + 1))

    def communities(self, numbers: Array) -> list[Community]:
        """The communities that `divide` numbered, in that order."""
        is_telling = self.names.are_telling
        # A brand or size that the user gave is better than one guessed from the name.
        name_attributes = self.names.attributes if is_telling and not self.attributes else []
        found = []
        for number, members in pd.Series(numbers).groupby(numbers).indices.items():
            if self.given_labels is not None:
                label = self.given_labels[members[0]]
            else:
                label = "" if len(members) == len(numbers) else str(number + 1)
            is_users_own = self.given_labels is not None and label not in ("", UNKNOWN)
            found.append(
                Community(
                    name=f"{self.name} {label}" if label else self.name,
                    category=self.name,
                    items=self.items[members],
                    attributes=[attribute.take(members) for attribute in self.attributes],
                    cost=self.cost[members],
                    in_category=self._is_given or is_users_own,
                    name_cosines=self.names.cosines(members) if is_telling else None,
                    name_attributes=[attribute.take(members) for attribute in name_attributes],
                )
            )
        return found
