import numpy as np

from retail_spark.transference.fit.communities import find_communities
from tests import made
from tests.transference.examples import shelves_of


def communities(block, max_size=40):
    """With all items alike, so that only the sales can tell them apart."""
    count = len(np.unique(block.item))
    labels = find_communities(
        shelves_of(block),
        np.ones(count, dtype=bool),
        np.ones((count, count)),
        max_size,
        new=np.zeros(count, dtype=bool),
    )
    return labels.tolist()


def test_unrelated_groups_are_separated_and_one_group_stays_whole():
    assert communities(made.logit_block(stores=40, groups=2)[0]) == [0] * 6 + [1] * 6
    assert communities(made.logit_block(stores=40, items=12)[0]) == [0] * 12


def test_communities_are_bounded_in_size():
    assert np.bincount(communities(made.logit_block(items=13)[0], max_size=4)).max() <= 4
