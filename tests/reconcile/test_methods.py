from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hierarchicalforecast import methods as theirs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from retail_spark.reconcile.covariance import shrunk
from retail_spark.reconcile.methods import METHODS, Case, reconcile
from retail_spark.reconcile.structure import Structure
from retail_spark.series.hierarchy import Hierarchy, node_keys

NESTED = [[], ["State"], ["State", "Region"]]
CROSSED = [*NESTED, ["Purpose"], ["State", "Purpose"]]
LEAST_SQUARES = ["ols", "wls_struct", "wls_var", "mint_shrink"]


def case_of(wide, upper, rng):
    labels = wide.index.to_frame(index=False)
    keys = pd.Index(np.concatenate([node_keys(labels, level).unique() for level in upper]))
    structure = Structure.from_labels(keys, labels, Hierarchy.of(upper, list(labels)))
    history = structure.add_up(wide.to_numpy())
    base = history[:, -12:].mean(1, keepdims=True) * rng.uniform(0.8, 1.2, (len(history), 4))
    errors = history[:, 4:] - history[:, :-4] * rng.uniform(0.9, 1.1, (len(history), 1))
    return Case(
        structure, base, history[:, 4:], errors, np.zeros(len(wide), dtype=bool), 4, "State", False
    )


def made_up(seed, upper=CROSSED):
    rng = np.random.default_rng(seed)
    rows = [(f"s{s}", f"r{r}", f"p{p}") for s in range(3) for r in range(1 + s) for p in range(2)]
    index = pd.MultiIndex.from_tuples(rows, names=["State", "Region", "Purpose"])
    return case_of(
        pd.DataFrame(rng.gamma(2, rng.uniform(1, 30, (len(rows), 1)), (len(rows), 24)), index),
        upper,
        rng,
    )


@pytest.fixture(params=["made up", "tourism"])
def make(request):
    if request.param == "made up":
        return lambda upper: made_up(0, upper)
    trips = pd.read_parquet(request.getfixturevalue("shared") / "data/tourism/trips.parquet")
    wide = trips.pivot(index=["State", "Region", "Purpose"], columns="Quarter", values="Trips")
    return lambda upper: case_of(wide, upper, np.random.default_rng(0))


def assert_equals_theirs(case, method, reference, **arguments):
    sums = case.structure.add_up(np.eye(len(case.bottom)))
    tags = dict(zip([*case.structure.parents, "bottom"], case.structure.level_rows(), strict=True))
    arguments = {
        "y_insample": case.history,
        "y_hat_insample": case.history - case.errors,
        "tags": tags,
        **arguments,
    }
    expected = reference(S=sums, y_hat=case.base.copy(), **arguments)["mean"]
    # Its middle-out zeroes the ACT, a state of one region, and then does not add up.
    sound = (expected != 0).any(axis=1) | (method != "middle_out")
    assert (~sound).sum() <= 6
    ours = case.structure.add_up(reconcile(case, method)[0])
    np.testing.assert_allclose(ours[sound], expected[sound], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("method", ["bottom_up", *LEAST_SQUARES])
def test_least_squares_equal_hierarchicalforecast(make, method):
    assert_equals_theirs(
        make(CROSSED),
        method,
        theirs.BottomUp() if method == "bottom_up" else theirs.MinTrace(method),
    )


def test_top_down_and_middle_out_equal_hierarchicalforecast(make):
    case = make(NESTED)
    assert_equals_theirs(case, "top_down_average", theirs.TopDown("average_proportions"))
    assert_equals_theirs(
        case,
        "top_down_last_year",
        theirs.TopDown("proportion_averages"),
        y_insample=case.history[:, -4:],
    )
    assert_equals_theirs(case, "top_down_forecast", theirs.TopDown("forecast_proportions"))
    assert_equals_theirs(case, "middle_out", theirs.MiddleOut("State", "forecast_proportions"))


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["bottom_up", "top_down_forecast", "middle_out", *LEAST_SQUARES]),
)
def test_coherent_input_is_left_unchanged(seed, method):
    case = made_up(seed)
    case = replace(case, base=case.structure.add_up(case.bottom), non_negative=True)
    assert reconcile(case, method)[0] == pytest.approx(case.bottom)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([*METHODS, "auto"]))
def test_awkward_input_gives_finite_non_negative_leaves_and_respects_the_range(seed, method):
    case = made_up(seed)
    rng = np.random.default_rng(seed)
    leaves = case.structure.upper
    # Children that never sold, a constant leaf, a young one, and wild base forecasts.
    case.base[:] *= rng.lognormal(0, 1.5, case.base.shape)
    for array in (case.base, case.history, case.errors):
        array[leaves : leaves + 2] = 0
    case.errors[leaves + 2] = 0
    case.errors[leaves + 3, :-1] = np.nan
    case.errors[leaves + 4, :9] = np.nan
    case.base[-1] = 0
    case.fixed[-1] = True
    bottom = reconcile(replace(case, non_negative=True), method)[0]
    assert np.isfinite(bottom).all()
    assert bottom.min() >= 0
    assert not bottom[-1].any()


def test_total_10_with_children_100_and_1():
    structure = Structure.of({"total": np.zeros(2, dtype=int)}, 1, 2)
    case = Case(
        structure,
        np.array([[10.0], [100], [1]]),
        np.empty((3, 0)),
        np.empty((3, 0)),
        np.zeros(2, dtype=bool),
    )
    assert reconcile(case, "ols")[0].ravel() == pytest.approx([55, 0], abs=1e-3)


def test_non_negative_mint_equals_the_dense_quadratic_programme():
    case = replace(made_up(1), non_negative=True)
    case.base[: case.structure.upper] *= 0.15
    case.base[-3:] *= 4
    covariance = shrunk(case.errors, case.base.mean(1))
    sums = case.structure.add_up(np.eye(len(case.bottom)))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance.times(np.eye(len(sums)))))
    expected = np.column_stack([nnls(whiten @ sums, whiten @ column)[0] for column in case.base.T])
    assert (expected == 0).any()
    assert reconcile(case, "mint_shrink")[0] == pytest.approx(expected, abs=1e-2)


def test_auto_trusts_the_upper_levels_only_if_they_have_been_better():
    case = made_up(0)
    rng = np.random.default_rng(0)
    upper = np.arange(len(case.base))[:, None] < case.structure.upper
    noise = rng.normal(size=case.errors.shape)
    assert (
        reconcile(replace(case, errors=noise * np.where(upper, 0.1, 5)), "auto")[1] != "bottom_up"
    )
    assert (
        reconcile(replace(case, errors=noise * np.where(upper, 500, 1)), "auto")[1] == "bottom_up"
    )


@pytest.mark.parametrize("method", LEAST_SQUARES)
@pytest.mark.parametrize("iterations", [300, 1])
def test_conjugate_gradients_equal_factoring_even_if_they_give_up(method, iterations, monkeypatch):
    case = made_up(3)
    # Two nodes that have never erred, so the preconditioner has work to do.
    case.errors[[1, 5]] = 0
    factored = reconcile(case, method)[0]
    monkeypatch.setattr("retail_spark.reconcile.constants.MAX_FACTORED", 0)
    monkeypatch.setattr("retail_spark.reconcile.constants.CG_ITERATIONS", iterations)
    if iterations > 1:
        monkeypatch.delattr("retail_spark.reconcile.sparse_solver.SparseSolver._factors")
    np.testing.assert_allclose(reconcile(case, method)[0], factored, rtol=1e-6)
