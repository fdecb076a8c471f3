from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from retail_spark.errors import InputError
from retail_spark.gravity import huff
from retail_spark.gravity.regions import fill_new_regions
from retail_spark.inputs.territory import distances
from retail_spark.options.gravity import Grid
from retail_spark.problems import Notes
from tests import made

RNG = np.random.default_rng(0)
REGIONS = pd.DataFrame(
    {
        "region": [f"r{n:02d}" for n in range(12)],
        "zone": ["east", "west"] * 6,
        "population": RNG.integers(1_000, 90_000, 12),
        "lat": RNG.uniform(41, 43, 12),
        "lon": RNG.uniform(-89, -85, 12),
        "area_km2": RNG.uniform(500, 2_000, 12),
        "activity_index": RNG.uniform(1, 9, 12),
    }
)
REGIONS["radius_km"] = np.sqrt(REGIONS["area_km2"] / np.pi)
DISTANCE, RADIUS = distances(REGIONS, "", Notes())
TERRITORY = huff.Territory(
    population=REGIONS["population"].to_numpy(dtype=float),
    count=RNG.uniform(1, 10, 12),
    diversity=RNG.uniform(1, 10, 12),
    distance=DISTANCE,
    radius=RADIUS,
)
POIS = pd.DataFrame(
    {"region": RNG.choice(REGIONS["region"][1:], 200), "type": RNG.choice(list("abcd"), 200)}
)


def shoppers(territory, alpha, beta, gamma, t):
    """Equations 8 to 11, written out."""
    distance = territory.distance + np.diag(territory.radius / t)
    logs = (
        alpha * np.log(territory.count)
        + beta * np.log(territory.diversity)
        - gamma * np.log(distance)
    )
    return territory.population @ softmax(logs, axis=1)


def test_haversine_knows_a_degree_and_the_date_line():
    distance = huff.haversine(lat=np.zeros(2), lon=np.array([179.5, -179.5]))
    assert distance[0, 1] == pytest.approx(111.2, abs=0.1)


def test_the_search_finds_the_point_that_made_the_index():
    index = 5 + 0.1 * shoppers(TERRITORY, alpha=2, beta=4, gamma=3, t=5)
    search = huff.grid_search(TERRITORY, index, Grid(), keep=10)
    assert search.points[0].tolist() == [2, 4, 3, 5]
    assert huff.regress_index(search.shoppers[0], index) == pytest.approx((5, 0.1))


def test_large_exponents_do_not_overflow():
    grid = Grid(alpha=[1, 900], beta=[700], gamma=[1, 800], t=[10])
    search = huff.grid_search(TERRITORY, TERRITORY.population, grid, keep=9)
    for point, found in zip(search.points, search.shoppers, strict=True):
        assert found == pytest.approx(shoppers(TERRITORY, *point), abs=1e-6)


def test_equal_counts_and_shared_centres_still_give_shares():
    notes = Notes()
    twins = REGIONS.assign(lat=REGIONS["lat"].clip(42), lon=REGIONS["lon"].clip(-86))
    same = huff.scale_one_to_ten(np.full(12, 7.0))
    territory = replace(
        TERRITORY, count=same, diversity=same, distance=distances(twins, "", notes)[0]
    )
    assert "share a centre" in notes.rows[0].message
    search = huff.grid_search(territory, TERRITORY.population, Grid(), keep=1)
    assert search.shoppers.sum() == pytest.approx(TERRITORY.population.sum())


def test_swapped_coordinates_are_noticed():
    with pytest.raises(InputError, match="swapped"):
        distances(REGIONS.rename(columns={"lat": "lon", "lon": "lat"}), "regions.csv", Notes())


def test_parameters_per_region_fit_the_index_more_closely():
    index = shoppers(TERRITORY, alpha=2, beta=2, gamma=2, t=2) * np.linspace(0.7, 1.3, 12)
    point = np.full(4, 2.0)
    before = shoppers(TERRITORY, *point)
    after = huff.fit_per_region(TERRITORY, index, point)[1]
    misses = [
        np.abs(each / each.sum() / index * index.sum() - 1).mean() for each in (before, after)
    ]
    assert misses[1] < 0.4 * misses[0]


def test_expansion_keeps_own_forecasts_and_sizes_the_rest():
    own = np.array([[50.0], [np.nan], [np.nan]])
    shares = np.array([0.5, 0.1, 0.4])
    assert fill_new_regions(own, shares, total=None).ravel() == pytest.approx([50, 10, 40])
    assert fill_new_regions(own, shares, np.array([60.0])).ravel() == pytest.approx([50, 2, 8])


def test_the_job_adds_up_over_region_zone_and_total_with_travel_times(workspace):
    names = REGIONS["region"]
    times = pd.DataFrame(TERRITORY.distance, columns=names).assign(region=names)
    sales = pd.DataFrame(
        [
            (name, day, 100.0 * (n + 1))
            for n, name in enumerate(names[:4])
            for day in pd.date_range("2020", periods=30, freq="MS").date
        ],
        columns=["region", "date", "units"],
    )
    tables = {
        "regions": REGIONS.drop(columns=["lat", "lon"]),
        "pois": POIS,
        "travel_times": times,
        "sales": sales,
    }
    workspace.run(
        "gravity",
        gravity={
            **{name: workspace.source(name, table) for name, table in tables.items()},
            "method": "averaged",
            "model": "naive",
        },
    )
    shares = workspace.table("gravity_shares")
    forecasts = workspace.table("gravity_forecasts")
    assert shares["share"].sum() == pytest.approx(1)
    assert shares["share"].between(shares["share_low"] - 1e-12, shares["share_high"] + 1e-12).all()
    assert forecasts.groupby("level")["forecast"].sum().round(6).nunique() == 1
    assert sorted(set(forecasts.query("source == 'history'")["forecast"])) == [100, 200, 300, 400]
    accuracy = workspace.table("gravity_accuracy").query("level == 'region'").set_index("method")
    assert accuracy["share_error"].idxmax() in ("gravity", "population")
    assert "r00" in set(workspace.table("problems")["key"])


@pytest.mark.parametrize(("state", "point"), [("iowa", [3, 3, 3, 4]), ("texas", [2, 3, 2, 1])])
def test_the_reference_parameters_on_real_counties(workspace, shared, state, point):
    workspace.run(
        "gravity",
        gravity={
            name: {"path": str(shared / f"data/{state}/{name}.csv")} for name in ("regions", "pois")
        },
    )
    best = workspace.table("gravity_parameters").query("rank == 1").iloc[0]
    assert best[["alpha", "beta", "gamma", "t"]].tolist() == point


def test_a_given_radius_takes_the_place_of_that_from_the_area(workspace):
    def shares(regions):
        tables = {"regions": regions, "pois": POIS}
        gravity = {name: workspace.source(name, table) for name, table in tables.items()}
        workspace.run("gravity", gravity=gravity)
        return made.ordered(workspace.table("gravity_shares"), "region")["share"].to_numpy()

    by_area = shares(REGIONS.drop(columns="radius_km"))
    assert shares(REGIONS.drop(columns="area_km2")) == pytest.approx(by_area)
    assert shares(REGIONS.assign(radius_km=np.arange(1, 13))) != pytest.approx(by_area)


def forecast_total(workspace, units, **options):
    months = pd.date_range("2015", periods=len(units), freq="MS").date
    totals = pd.DataFrame({"date": months, "units": units})
    tables = {"regions": REGIONS, "pois": POIS, "totals": totals}
    gravity = {name: workspace.source(name, table) for name, table in tables.items()}
    workspace.run("gravity", gravity={**gravity, **options})
    rows = workspace.table("gravity_forecasts").query("level == 'total'")
    return rows.sort_values("date")["forecast"].to_numpy()


def test_aggregation_sums_back_from_the_end_and_spreads_the_forecast_over_the_periods(workspace):
    units = [900, 1, 2, 3, 10, 20, 60]
    assert forecast_total(workspace, units, model="naive", aggregate=3, horizon=4) == pytest.approx(
        [30] * 4
    )
    with pytest.raises(InputError, match=r"gravity\.aggregate is 8, but only 7"):
        forecast_total(workspace, units, aggregate=8)


@pytest.mark.parametrize(
    ("model", "size"), [("ets", 2), ("sarima", 3), ("auto", 4), ("tbats", 3), ("seasonal_naive", 6)]
)
def test_summed_periods_keep_their_yearly_season(workspace, model, size):
    year = 1000 + 600 * np.sin(np.arange(12) * np.pi / 6)
    # The odd first month is dropped from the sums.
    units = np.random.default_rng(0).poisson(np.r_[year[-1], np.tile(year, 7)])
    found = forecast_total(workspace, units, model=model, aggregate=size, horizon=12)
    assert found == pytest.approx(year.reshape(-1, size).mean(1).repeat(size), rel=0.08)
