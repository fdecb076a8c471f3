"""Episodes of the VN2 inventory contest, each from the past alone, beside the organiser's rule.

Each week the order placed two weeks before arrives, demand is served or lost, and then a unit left
costs 0.2 and a unit lost 1. An episode is six orders, scored on the weeks in which they arrive.
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import OUT, Results, shared, show

from retail_spark.arrays import Array

ORDERS = 6
LEAD = 2
WARM_UP = 6
HOLDING = 0.2
SHORTAGE = 1.0
# From the week about to begin, the stock, and what arrives in that week and the next.
Orderer = Callable[[int, Array, list[Array]], Array]


class Contest:
    def __init__(self) -> None:
        sales = pd.read_parquet(shared("data/vn2/sales.parquet")).astype(
            {"Store": str, "Product": str}
        )
        self.units, self.in_stock = (
            sales.pivot(index=["Store", "Product"], columns="date", values=n)
            for n in ("units", "in_stock")
        )
        self.weeks = pd.to_datetime(self.units.columns)

    def organiser(self, week: int, stock: Array, due: list[Array]) -> Array:
        """Up to four weeks of the 13-week mean, with one seasonal factor for each ISO week."""
        seen = self.units.where(self.in_stock).iloc[:, :week]
        number = self.weeks.isocalendar()["week"].to_numpy(dtype=int)
        season = seen.mean().groupby(number[:week]).mean()
        season /= season.mean()
        level = (seen / season[number[:week]].to_numpy()).iloc[:, -13:].mean(axis=1).fillna(0)
        ahead = [
            (self.weeks[week - 1] + pd.Timedelta(weeks=n)).isocalendar().week for n in range(1, 5)
        ]
        wanted = level.to_numpy() * season.reindex(ahead).fillna(1).sum()
        return np.asarray(np.round(np.maximum(wanted - stock - sum(due), 0)))

    def ours(self, week: int, stock: Array, due: list[Array]) -> Array:
        ids = self.units.index.to_frame(index=False)
        folder = OUT / "vn2-input"
        folder.mkdir(parents=True, exist_ok=True)
        ids.assign(on_hand=stock).to_parquet(folder / "stock.parquet")
        dates = (self.weeks[week - 1] + pd.Timedelta(weeks=n + 1) for n in range(LEAD))
        pd.concat(ids.assign(date=d, units=u) for d, u in zip(dates, due, strict=True)).to_parquet(
            folder / "due.parquet"
        )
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
        self, orderer: Orderer, start: int, orders: int, state: tuple[Array, list[Array]]
    ) -> tuple[Array, tuple[Array, list[Array]]]:
        """The holding and shortage costs of each week in which one of these orders arrives, and
        the stock after the last was placed."""
        (stock, due) = state
        costs = []
        for week in range(start, start + orders + LEAD):
            order = orderer(week, stock, due) if week < start + orders else 0 * stock
            net = stock + due[0] - self.units.iloc[:, week].to_numpy()
            stock = np.maximum(net, 0)
            due = [*due[1:], order]
            costs.append([HOLDING * stock.sum(), SHORTAGE * (stock - net).sum()])
            state = (stock, due) if week == start + orders - 1 else state
        return np.array(costs[LEAD:]), state

    def episode(self, start: int) -> dict[str, float]:
        """Both start from the stock that the organiser's rule would have left."""
        nothing = np.zeros(len(self.units))
        state = self.play(self.organiser, start - WARM_UP, WARM_UP, (nothing, [nothing] * LEAD))[1]
        theirs, ours = (
            self.play(each, start, ORDERS, state)[0] for each in (self.organiser, self.ours)
        )
        return {"organiser": theirs.sum(), "ours": ours.sum(), "of which holding": ours[:, 0].sum()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=8)
    parser.add_argument("--before", type=int, default=0, help="end this many weeks early, to tune")
    args = parser.parse_args()
    contest = Contest()
    end = len(contest.weeks) - args.before - LEAD
    starts = range(end - args.episodes * ORDERS, end, ORDERS)
    table = pd.DataFrame(
        {str(contest.weeks[start].date()): contest.episode(start) for start in starts}
    ).T
    table.loc["all"] = table.sum()
    show("Cost by episode", table.assign(saving=1 - table["ours"] / table["organiser"]))


if __name__ == "__main__":
    main()
