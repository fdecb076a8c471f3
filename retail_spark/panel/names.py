"""What item names say: which items are alike, and their brands and sizes. Any script will do."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from retail_spark.arrays import Array, fill_nan, label_codes
from retail_spark.panel import constants
from retail_spark.panel.attributes import UNITS, Attribute, parse_size

# Scripts that are written without spaces, and in which one or two characters make a word: Chinese,
# Japanese and Korean.
_DENSE_SCRIPT = "\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af"
_DENSE_RUN = re.compile(f"[{_DENSE_SCRIPT}]+")
_UNIT = "|".join(sorted(filter(None, UNITS), key=len, reverse=True))
_NUMBER = r"\d+(?:[.,]\d+)?"
_SIZE = re.compile(
    rf"(?<![a-z\d.,])(?:\d+ ?[x\u00d7] ?)?{_NUMBER} ?(?:fl\.? ?oz|{_UNIT})s?"
    rf"(?![^\W{_DENSE_SCRIPT}])"
)
# Brands' n-grams carry this prefix, so that they can be weighted apart.
_BRAND_MARK = "^"

# The search for neighbours follows at most this many links from an n-gram to an item in all, and
# at least the second number for each item. Up to about 3,000 items, that is every link.
_MAX_LINKS = 200_000_000
_MIN_LINKS_PER_ITEM = 2_000
# The links, and the pairs of items, that are held in memory together.
_LINKS_AT_ONCE = 5_000_000
_PAIRS_AT_ONCE = 100_000
# For each neighbour that is kept, so many candidates are scored exactly.
_CANDIDATES_PER_NEIGHBOUR = 3


def _normalise(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _words(name: str) -> list[str]:
    """A normalised name's words, without its sizes, numbers and codes."""
    spaced = _DENSE_RUN.sub(r" \g<0> ", _SIZE.sub(" ", name)).replace("'", "")
    # Indic and Thai vowels are marks, which regular expressions do not count as part of a word.
    kept = (each if unicodedata.category(each)[0] in "LMN" else " " for each in spaced)
    return [word for word in "".join(kept).split() if not any(map(str.isdigit, word))]


def _ngrams(word: str) -> Iterator[str]:
    is_dense = _DENSE_RUN.match(word)
    text = word if is_dense else f" {word} "
    for length in constants.DENSE_SCRIPT_NGRAMS if is_dense else constants.NGRAMS:
        for start in range(len(text) - length + 1):
            yield text[start : start + length]


def _find_brands(words: list[list[str]]) -> list[str | None]:
    """Each name's first word, if that leads several names and seldom stands anywhere else.

    Unless most names begin with such a word, the shop does not write brands first, and none is
    told.
    """
    leading = Counter(own[0] for own in words if len(own) > 1)
    anywhere = Counter(word for own in words for word in set(own))
    brands = {
        word
        for word, count in leading.items()
        if count > 1 and count >= constants.BRAND_LEADING_SHARE * anywhere[word]
    }
    found = [own[0] if own and own[0] in brands else None for own in words]
    is_usual = sum(map(bool, found)) > len(words) / 2
    return found if is_usual else [None] * len(words)


@dataclass(frozen=True)
class Names:
    """The names of the items of one category. An n-gram counts for more the rarer it is there."""

    # Each item's name, normalised.
    texts: list[str]

    @classmethod
    def of(cls, names: Iterable[str]) -> "Names":
        return cls([_normalise(name) for name in names])

    @cached_property
    def _words(self) -> list[list[str]]:
        return [_words(text) for text in self.texts]

    @cached_property
    def _brands(self) -> list[str | None]:
        return _find_brands(self._words)

    @cached_property
    def attributes(self) -> list[Attribute]:
        """The brand and the size, each NaN for an item whose name does not tell it."""
        codes, _ = pd.factorize(np.array(self._brands, dtype=object), sort=True)
        brands = np.where(codes < 0, np.nan, codes)
        found = (_SIZE.search(text) for text in self.texts)
        sizes = np.array([parse_size(match[0]) if match else np.nan for match in found])
        return [
            Attribute("brand", metric=False, values=brands),
            Attribute("size", metric=True, values=np.where(sizes > 0, sizes, np.nan)),
        ]

    @cached_property
    def vectors(self) -> sparse.csr_array:
        """Shape (item, n-gram): TF-IDF weights. A row has length 1, or 0 if its name says
        nothing."""
        from sklearn.feature_extraction.text import TfidfVectorizer
        from sklearn.preprocessing import normalize

        def ngrams_of(item: int) -> Iterator[str]:
            for place, word in enumerate(self._words[item]):
                mark = _BRAND_MARK if place == 0 and self._brands[item] else ""
                yield from (mark + ngram for ngram in _ngrams(word))

        count = len(self.texts)
        if not any(self._words):
            return sparse.csr_array((count, 0))
        vectorizer = TfidfVectorizer(analyzer=ngrams_of, binary=True, norm=None)
        vectors = sparse.csr_array(vectorizer.fit_transform(range(count)))
        is_brand = np.char.startswith(vectorizer.get_feature_names_out().astype(str), _BRAND_MARK)
        weights = np.where(is_brand, constants.BRAND_WEIGHT, 1.0)
        if count >= constants.MIN_NAMES_TO_FIND_COMMON:
            weights *= np.bincount(vectors.indices) <= constants.MAX_NGRAM_SHARE * count
        vectors.data *= weights[vectors.indices]
        vectors.eliminate_zeros()
        return sparse.csr_array(normalize(vectors))

    @cached_property
    def are_telling(self) -> bool:
        """Whether most items have words that set them apart, which codes do not."""
        worded = {" ".join(words) for words in self._words if words}
        return len(worded) > 1 and bool(np.mean(np.diff(self.vectors.indptr) > 0) > 0.5)

    def cosines(self, items: Array) -> Array:
        """Shape (item, item), for a few items by mask or position. Chance likenesses are 0."""
        vectors = self.vectors[items]
        cosines = np.minimum((vectors @ vectors.T).toarray(), 1)
        np.fill_diagonal(cosines, 1)
        return np.asarray(cosines * (cosines >= constants.MIN_NAME_COSINE))

    def neighbours(self, prices: Array) -> sparse.csr_array:
        """Shape (item, item), symmetric: the cosine times the price ratio, for each item's nearest.

        `prices` has shape (item,), with NaN where there is none.
        """
        count = len(self.texts)
        first, second = self._candidates(prices)
        cosines = np.zeros(len(first))
        for start in range(0, len(first), _PAIRS_AT_ONCE):
            some = slice(start, start + _PAIRS_AT_ONCE)
            cosines[some] = self.vectors[first[some]].multiply(self.vectors[second[some]]).sum(1)
        likeness = np.minimum(cosines, 1) * price_ratio(prices[first], prices[second])
        likeness = np.round(likeness * (cosines >= constants.MIN_NAME_COSINE), 9)
        order = np.lexsort((second, -likeness, first))
        rank = np.arange(len(order)) - np.searchsorted(first, first[order])
        kept = order[(rank < constants.NAME_NEIGHBOURS) & (likeness[order] > 0)]
        graph = sparse.csr_array((likeness[kept], (first[kept], second[kept])), (count, count))
        return graph.maximum(graph.T).tocsr()

    def _candidates(self, prices: Array) -> tuple[Array, Array]:
        """Pairs of items that may be neighbours, as two (pair,) arrays sorted by the first.

        They share rare n-grams, or stand close in the order of name and price. That order serves
        the names that thousands of items share, which have no rare n-gram.
        """
        count = len(self.texts)
        budget = max(_MAX_LINKS // count, _MIN_LINKS_PER_ITEM)
        queries = _rarest_ngrams(self.vectors, budget)
        postings = self.vectors.T.tocsr()
        width = _CANDIDATES_PER_NEIGHBOUR * constants.NAME_NEIGHBOURS
        pairs = []
        step = max(_LINKS_AT_ONCE // min(budget, count), 1)
        for start in range(0, count, step):
            scores = queries[start : start + step] @ postings
            for row in range(scores.shape[0]):
                own = slice(scores.indptr[row], scores.indptr[row + 1])
                others = scores.indices[own].astype(np.int64)
                if len(others) > width:
                    likeness = scores.data[own] * price_ratio(prices[start + row], prices[others])
                    others = others[np.argpartition(-likeness, width)[:width]]
                pairs.append((start + row) * count + others)
        in_order = np.lexsort((prices, label_codes([" ".join(own) for own in self._words])))
        for gap in range(1, constants.NAME_NEIGHBOURS // 2 + 1):
            earlier = in_order[:-gap]
            later = in_order[gap:]
            pairs += [earlier * count + later, later * count + earlier]
        first, second = np.divmod(np.unique(np.concatenate(pairs)), count)
        return first[first != second], second[first != second]


def _rarest_ngrams(vectors: sparse.csr_array, budget: int) -> sparse.csr_array:
    """Keep each row's rarest n-grams, until the items that have them number `budget` in all."""
    frequency = np.bincount(vectors.indices)[vectors.indices]
    row = np.repeat(np.arange(vectors.shape[0]), np.diff(vectors.indptr))
    order = np.lexsort((frequency, row))
    running = np.r_[0, np.cumsum(frequency[order])]
    kept = order[running[1:] - running[vectors.indptr[row]] <= budget]
    return sparse.csr_array((vectors.data[kept], (row[kept], vectors.indices[kept])), vectors.shape)


def price_ratio(first: Array, second: Array) -> Array:
    """The lower price over the higher, or 1 where either is unknown. The shapes broadcast."""
    return fill_nan(np.minimum(first, second) / np.maximum(first, second), 1.0)
