"""Episodes of the VN2 inventory contest, each from the past alone, beside the organiser's rule.

Each week the order placed two weeks before arrives, demand is served or lost, and then a unit left
costs 0.2 and a unit lost 1. An episode is six orders, scored on the weeks in which they arrive.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import OUT, Results, shared, show

from retail_spark.arrays import Array

ORDERS = 6
LEAD_TIME = 2
WARM_UP_WEEKS = 6
HOLDING_COST = 0.2
SHORTAGE_COST = 1.0
# The organiser's rule orders up to COVER_WEEKS of the mean of the last MEAN_WEEKS.
COVER_WEEKS = 4
MEAN_WEEKS = 13


class State(NamedTuple):
    """Each array has one value per series."""

    on_hand: Array
    # What arrives in the week about to begin, and in the next.
    due: list[Array]


# From the index of the week about to begin and the state, to each series' order.
OrderingRule = Callable[[int, State], Array]


class Contest:
    def __init__(self) -> None:
        sales = pd.read_parquet(shared("data/vn2/sales.parquet"))
        sales = sales.astype({"Store": str, "Product": str})
        series = ["Store", "Product"]
        self.units = sales.pivot(index=series, columns="date", values="units")
        self.in_stock = sales.pivot(index=series, columns="date", values="in_stock")
        self.weeks = pd.to_datetime(self.units.columns)

    def organiser(self, week: int, state: State) -> Array:
        """Order up to four weeks of the 13-week mean, with a seasonal factor for each ISO week."""
        seen = self.units.where(self.in_stock).iloc[:, :week]
        iso_weeks = self.weeks.isocalendar()["week"].to_numpy(dtype=int)[:week]
        season = seen.mean().groupby(iso_weeks).mean()
        season /= season.mean()
        adjusted = seen / season[iso_weeks].to_numpy()
        level = adjusted.iloc[:, -MEAN_WEEKS:].mean(axis=1).fillna(0)
        coming = [date.isocalendar().week for date in self._dates_from(week, COVER_WEEKS)]
        order_up_to = level.to_numpy() * season.reindex(coming).fillna(1).sum()
        return np.asarray(np.round(np.maximum(order_up_to - state.on_hand - sum(state.due), 0)))

    def ours(self, week: int, state: State) -> Array:
        """Run the job `inventory` on the sales before this week."""
        ids = self.units.index.to_frame(index=False)
        folder = OUT / "vn2-input"
        folder.mkdir(parents=True, exist_ok=True)
        ids.assign(on_hand=state.on_hand).to_parquet(folder / "stock.parquet")
        deliveries = [
            ids.assign(date=date, units=units)
            for date, units in zip(self._dates_from(week, LEAD_TIME), state.due, strict=True)
        ]
        pd.concat(deliveries).to_parquet(folder / "due.parquet")
        changes = {
            "sales.until": self.weeks[week - 1].date(),
            "inventory.stock.path": str(folder / "stock.parquet"),
            "inventory.deliveries.path": str(folder / "due.parquet"),
            # Neither bears on the orders.
            "inventory.curve": [],
            "inventory.substitution": False,
        }
        orders = Results("inventory", "vn2", "vn2", changes)["orders"].set_index(["store", "item"])
        return np.asarray(orders["order"].reindex(self.units.index, fill_value=0))

    def play(
        self, rule: OrderingRule, start: int, orders: int, state: State
    ) -> tuple[Array, State]:
        """Place so many weekly orders from the week `start`.

        Returns the costs of the weeks in which they arrive, as week x (holding, shortage), and the
        state just after the week of the last order.
        """
        costs = []
        after_last_order = state
        for week in range(start, start + orders + LEAD_TIME):
            is_ordering = week < start + orders
            order = rule(week, state) if is_ordering else np.zeros_like(state.on_hand)
            net = state.on_hand + state.due[0] - self.units.iloc[:, week].to_numpy()
            left = np.maximum(net, 0)
            costs.append([HOLDING_COST * left.sum(), SHORTAGE_COST * (left - net).sum()])
            state = State(on_hand=left, due=[*state.due[1:], order])
            if is_ordering:
                after_last_order = state
        return np.array(costs[LEAD_TIME:]), after_last_order

    def episode(self, start: int) -> dict[str, float]:
        """Both rules start from the stock that the organiser's would have left."""
        nothing = np.zeros(len(self.units))
        empty = State(on_hand=nothing, due=[nothing] * LEAD_TIME)
        _, state = self.play(self.organiser, start - WARM_UP_WEEKS, WARM_UP_WEEKS, empty)
        theirs, _ = self.play(self.organiser, start, ORDERS, state)
        ours, _ = self.play(self.ours, start, ORDERS, state)
        return {"organiser": theirs.sum(), "ours": ours.sum(), "of which holding": ours[:, 0].sum()}

    def _dates_from(self, week: int, count: int) -> list[pd.Timestamp]:
        """The dates of this week and the next ones, which may lie beyond the data."""
        return [self.weeks[week - 1] + pd.Timedelta(weeks=step + 1) for step in range(count)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=8)
    parser.add_argument("--before", type=int, default=0, help="end this many weeks early, to tune")
    args = parser.parse_args()
    contest = Contest()
    end = len(contest.weeks) - args.before - LEAD_TIME
    starts = range(end - args.episodes * ORDERS, end, ORDERS)
    table = pd.DataFrame(
        {str(contest.weeks[start].date()): contest.episode(start) for start in starts}
    ).T
    table.loc["all"] = table.sum()
    show("Cost by episode", table.assign(saving=1 - table["ours"] / table["organiser"]))


if __name__ == "__main__":
    main()
