import numpy as np

from retail_spark.options.transference import TransferenceOptions
from retail_spark.transference.fit.category import Category
from retail_spark.transference.validation.range_changes import Windows, validate
from tests import made
from tests.transference.examples import shelves_of


def outcomes_of(shelves):
    category = Category(
        name="c",
        items=shelves.items,
        cost=np.full(6, np.nan),
        new=np.zeros(6, dtype=bool),
        name_texts=shelves.items,
        texts={"brand": list("aaabbc"), "size": list("124124")},
        given_labels=np.full(6, ""),
        max_size=40,
    )
    windows = Windows(before=13, after=8, history=26)
    outcomes = validate(shelves, category, windows, TransferenceOptions())
    return list(outcomes)


def test_validation_favours_the_method_that_is_right_and_never_sees_the_outcome():
    shelves = shelves_of(made.logit_block()[0])
    outcomes = outcomes_of(shelves)

    def error_of(method):
        return sum(np.abs(each.predicted[method] - each.actual).sum() for each in outcomes)

    assert {outcome.change for outcome in outcomes} >= {"delisting"}
    assert error_of("crowding") < 0.7 * error_of("nothing_transfers")

    first = min(outcomes, key=lambda outcome: outcome.period)
    shelves.units[shelves.stores == first.store, first.period :] *= 3
    again = next(
        outcome
        for outcome in outcomes_of(shelves)
        if (outcome.store, outcome.period) == (first.store, first.period)
    )
    for method, predicted in first.predicted.items():
        assert np.array_equal(again.predicted[method], predicted)
