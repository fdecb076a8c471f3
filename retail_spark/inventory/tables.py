"""The tables of ordering: first those that are published, then those passed between its passes."""

from dataclasses import replace

from retail_spark.engine.schema import Column, Schema

_STORE = Column("store", "string", "The store's id.")
_ITEM = Column("item", "string", "The item's id.")
_CATEGORY = Column("category", "string", "The item's category.")
_MODEL = Column("model", "string", "The model that made the forecasts.")
_POLICY = Column("policy", "string", "The policy that sized the orders: `quantile` or `rmse`.")
_REVIEW = Column("review", "int", "The number of periods between orders.")
_LEAD_TIME = Column("lead_time", "int", "The number of periods from an order until it arrives.")
_CHOSEN = Column(
    "chosen",
    "boolean",
    "True for the setting by which orders are placed, and false for one from `inventory.compare`.",
)


def _number(name: str, meaning: str) -> Column:
    return Column(name, "double", meaning)


ORDERS = Schema(
    name="orders",
    about="One row is the order to place now for one item in one store, and may be for zero units. "
    "A series that is no longer on sale has no row. "
    "The columns from `demand_before_arrival` on [add up to the order]"
    "(inventory.md#how-an-order-adds-up). An order's cycle runs from its arrival until the next "
    "order arrives. The jobs `inventory` and `run` write it.",
    key=["store", "item"],
    columns=[
        _STORE,
        _ITEM,
        Column("date", "date", "The first future period, at whose start the order is placed."),
        _number(
            "order_up_to",
            "The stock position aimed at, in units: what is on hand, what is due by the end of the "
            "cycle, and the order before the minimum order, case pack and maximum stock apply. It "
            "is 0 if nothing is forecast for the cycle.",
        ),
        _number(
            "safety_stock",
            "The units of `order_up_to` that are not forecast to sell by the end of the cycle. It "
            "usually equals `target_safety_stock`, but it includes stock that expires, and the "
            "effects of shelf life, the minimum display and the guard.",
        ),
        _number("order", "The units to order: `net_need` plus the seven adjustments."),
        _number(
            "forecast",
            "The units of demand forecast from now to the end of the cycle: "
            "`demand_before_arrival` plus `cycle_demand`.",
        ),
        _number("on_hand", "The units in stock now. It is 0 if the stock file does not say."),
        _number(
            "on_order",
            "The units ordered earlier that have not arrived. It may include deliveries that are "
            "due after the cycle, which do not count toward this order.",
        ),
        _REVIEW,
        _LEAD_TIME,
        _POLICY,
        Column(
            "cycle",
            "int",
            "The length of this order's cycle in periods, which is `review` unless there are "
            "`order_days`. It is 0 if this is not an order day; the columns that follow then take "
            "the cycle as one period.",
        ),
        _number("demand_before_arrival", "The units of demand forecast until the order arrives."),
        _number("due_by_arrival", "The units on order that arrive before this order, or with it."),
        _number(
            "lost_before_arrival",
            "The units of `demand_before_arrival` that will find no stock, if demand is as "
            "forecast. These sales are lost, so they use up no stock.",
        ),
        _number(
            "expiring_before_arrival",
            "The units that will pass their shelf life unsold before the order arrives. It is 0 "
            "under the policy `rmse`, which ignores shelf life.",
        ),
        _number(
            "stock_at_arrival",
            "The units left when the order arrives, if demand is as forecast: `on_hand` + "
            "`due_by_arrival` - `demand_before_arrival` + `lost_before_arrival` - "
            "`expiring_before_arrival`.",
        ),
        _number("cycle_demand", "The units of demand forecast for the order's cycle."),
        _number(
            "lead_time_cover",
            "The units ordered for demand that comes before the order arrives. It equals "
            "`lost_before_arrival` under the policy `rmse`, or if neither stock nor deliveries "
            "were given. Otherwise it is 0.",
        ),
        _number("due_in_cycle", "The units on order that arrive after this order, in its cycle."),
        _number(
            "expiring_in_cycle",
            "The units on hand or on order that will pass their shelf life unsold during the "
            "cycle, before its last period. It is 0 under the policy `rmse`.",
        ),
        _number(
            "target_safety_stock",
            "The units that the policy wants beyond the forecast, to meet the service or cost "
            "target. It is what remains of the simulated shortfall's quantile once the other "
            "columns are taken off. It can be negative, as under a low target.",
        ),
        _number(
            "net_need",
            "The units needed before any adjustment: `cycle_demand` + `lead_time_cover` + "
            "`target_safety_stock` - `stock_at_arrival` - `due_in_cycle` + `expiring_in_cycle`. "
            "It is negative where there is stock to spare.",
        ),
        _number(
            "no_order_adjustment",
            "Minus `net_need`, if that is negative, if this is not an order day, or if nothing is "
            "forecast for the cycle. Otherwise it is 0.",
        ),
        _number(
            "shelf_life_adjustment",
            "The units taken off because they would probably expire unsold. It is 0 or negative.",
        ),
        _number(
            "min_display_adjustment",
            "The units added so that `min_display` units still stand when the cycle ends.",
        ),
        _number(
            "guard_adjustment",
            "The units taken off by the guard, as far beyond what the series has ever sold. It is "
            "0 or negative.",
        ),
        _number("min_order_adjustment", "The units added to reach `min_order`."),
        _number("case_pack_adjustment", "The units added to fill the last case, or the last unit."),
        _number(
            "max_stock_adjustment",
            "The units taken off to stay within `max_stock`. It is 0 or negative.",
        ),
    ],
)

_PLAN_DATE = Column("date", "date", "The future period.")
_PLAN = [
    _number("order", "The units to order at the start of the period."),
    _number("arriving", "The units that arrive at its start, from open and planned orders."),
    _number("projected_on_hand", "The units in stock at its end."),
    _number("projected_lost", "The units of its demand that find no stock."),
    _number("projected_waste", "The units thrown away at its end, as past their shelf life."),
]
PLAN_COLUMNS = [column.name for column in _PLAN]

ORDER_PLAN = Schema(
    name="order_plan",
    about="One row is one future period for one item in one store, if demand is as forecast and "
    "the ordering rule is followed. The jobs `inventory` and `run` write it.",
    key=["store", "item", "date"],
    columns=[_STORE, _ITEM, _PLAN_DATE, *_PLAN],
)
CHAIN_ORDER_PLAN = Schema(
    name="chain_order_plan",
    about="One row is `order_plan` summed over the stores, for one item and period. It is meant "
    "for a warehouse or a supplier. The jobs `inventory` and `run` write it.",
    key=["item", "date"],
    columns=[_ITEM, _PLAN_DATE, *_PLAN],
)

_SETTING = [_MODEL, _POLICY, _REVIEW, _LEAD_TIME, _CHOSEN]
SETTING_NAMES = [column.name for column in _SETTING]
_SETTING_KEY = ["model", "policy", "review", "lead_time"]

_DEMAND = _number("demand", "The units of demand in the scored cycles of the replay.")
_AVERAGE_ON_HAND = _number(
    "average_on_hand",
    "The mean units in stock at the end of a period. For many series, it is the sum of theirs.",
)
_SAFETY_STOCK = _number(
    "safety_stock",
    "The mean safety stock of the orders, in units. For many series, it is the sum of theirs.",
)
_LOST_UNITS = _number("lost_units", "The units of demand that found no stock.")
_NET_LOST_UNITS = _number(
    "net_lost_units",
    "The units still lost in a second replay, in which shoppers who find no stock try one "
    "substitute. It equals `lost_units` where no transference rates are used.",
)
_COST = _number(
    "cost",
    "The cost of holding, shortage, waste and placing orders, in the currency of the costs given. "
    "It is null unless a holding, shortage or order cost is given.",
)
_WASTED_UNITS = _number("wasted_units", "The units thrown away, as past their shelf life.")
_ORDERS_PLACED = Column("orders_placed", "long", "The number of orders for more than zero units.")
_CYCLES = Column("cycles", "long", "The number of complete cycles that were scored.")
_SCORES = [
    _DEMAND,
    _number("fill_rate", "The fraction of demand that was served. It is 1 if there was none."),
    _number(
        "cycle_service",
        "The fraction of complete cycles with no lost sale. It is null if none was complete.",
    ),
    _AVERAGE_ON_HAND,
    _ORDERS_PLACED,
    _number(
        "turnover",
        "The units sold in a year over the average stock. It is null if no stock was held.",
    ),
    _SAFETY_STOCK,
    _LOST_UNITS,
    _NET_LOST_UNITS,
    _CYCLES,
    _COST,
    _WASTED_UNITS,
]

INVENTORY = Schema(
    name="inventory",
    about="One row is the result of replaying the ordering rule over past demand, for one item in "
    "one store. The jobs `inventory` and `run` write it.",
    key=["store", "item"],
    columns=[_STORE, _ITEM, _MODEL, _POLICY, _REVIEW, _LEAD_TIME, *_SCORES],
)
INVENTORY_COMPARISON = Schema(
    name="inventory_comparison",
    about="One row is the replay of one setting for one item in one store. `review` and "
    "`lead_time` are those that the series used, so two rows share them if its own terms equal a "
    "compared pair. The jobs `inventory` and `run` write it if `inventory.compare` is set.",
    key=[],
    columns=[_STORE, _ITEM, *_SETTING, *_SCORES],
)
INVENTORY_SUMMARY = Schema(
    name="inventory_summary",
    about="One row is the replay of one setting, summed over a store, a category or the chain. "
    "`review` and `lead_time` are the config's, though a series may have its own. The jobs "
    "`inventory` and `run` write it.",
    key=["level", "store", "category", *_SETTING_KEY],
    columns=[
        Column("level", "string", "What the row sums over: `store`, `category` or `total`."),
        replace(_STORE, meaning="The store's id. It is null unless the level is `store`."),
        replace(_CATEGORY, meaning="The category. It is null unless the level is `category`."),
        *_SETTING,
        *_SCORES,
    ],
)
_TARGET = _number("target", "The cycle service aimed at, as a fraction, from `inventory.curve`.")
SERVICE_CURVE = Schema(
    name="service_curve",
    about="One row is the replay of one setting at one service target, without calibration. It is "
    "worked out on a sample of series and scaled to the chain. The jobs `inventory` and `run` "
    "write it.",
    key=["target", *_SETTING_KEY],
    columns=[_TARGET, *_SETTING, *_SCORES],
)

# --- Internal tables

_PRICE = _number("price", "The regular price; null if the sales have no prices.")
ORDER_INPUTS = Schema(
    name="order_inputs",
    about="One row is what ordering needs of one series and model. Where the user gave them, it is "
    "joined to `on_hand`, `on_order`, the fields of `Terms`, `deliveries` (pairs of a step and "
    "units), and the transference arrays `to_item`, `rate` and `gain`.",
    key=["key", "model"],
    columns=[
        Column("key", "string", "The series' key in the track record."),
        Column("level", "string", "The name of the bottom level, by which rows are sampled."),
        _MODEL,
        _STORE,
        _ITEM,
        _CATEGORY,
        Column("base", "array<float>", "Per point: the base forecast."),
        Column("forecast", "array<double>", "Per point: the forecast to order by."),
        Column("active", "array<boolean>", "Per origin: whether the item was in range."),
        Column("outcome", "array<double>", "Per kept period: what forecasts are scored against."),
        Column("shift_start", "array<float>", "Per origin: the first period of a new level, or 0."),
        Column("shift_ratio", "array<float>", "Per origin: that level over the one before it."),
        Column("errors", "array<float>", "Per kept period: the error of its last forecast."),
        Column("demand", "array<float>", "Per kept period: the demand that the replay serves."),
        Column("ceiling", "array<float>", "Per future step: the guard's limit on the forecast."),
        Column("state", "string", "The series' state in its life cycle."),
        _PRICE,
        Column("whole_units", "boolean", "Whether it has only sold in whole units."),
        _number("usual_rate", "Its mean units a period, in the quarter before its last sale."),
        Column("periods_since_sale", "int", "The periods since its last sale."),
    ],
)
PROPOSALS = Schema(
    name="proposals",
    about="One row is a row of `orders`, with what is needed to list it as an exception.",
    key=ORDERS.key,
    columns=[*ORDERS.columns, _number("held", "The units that the guard took off."), _PRICE],
)
PLANS = Schema(
    name="plans",
    about="One row is one series' `order_plan`. Each array has a value per period of the horizon.",
    key=["store", "item"],
    columns=[_STORE, _ITEM, *(replace(column, type="array<double>") for column in _PLAN)],
)
ALERTS = Schema(
    name="alerts",
    about="One row is a row of `exceptions` that is about stock.",
    key=["store", "item", "kind"],
    columns=[
        _STORE,
        _ITEM,
        Column("kind", "string", "`likely_stockout`, `stock_not_selling` or `excess_stock`."),
        _number("units", "The units at stake."),
        _number("value", "Those units at the regular price, or the units if there is none."),
        Column("message", "string", "A sentence for the user."),
    ],
)

# The figures of a replay that can be summed over series.
_TOTALS = [
    _number("periods", "The number of periods in the scored cycles."),
    _DEMAND,
    _LOST_UNITS,
    _NET_LOST_UNITS,
    _WASTED_UNITS,
    _number("stock", "The closing stock, summed over those periods."),
    replace(_CYCLES, type="double"),
    _number("cycles_served", "The number of complete cycles with no lost sale."),
    replace(_ORDERS_PLACED, type="double"),
    _SAFETY_STOCK,
    _AVERAGE_ON_HAND,
    _COST,
]
REPLAY_TOTALS = [column.name for column in _TOTALS]

REPLAYS = Schema(
    name="replays",
    about="One row is the totals of one series' replay under one setting.",
    key=["store", "item", *_SETTING_KEY],
    columns=[
        _STORE,
        _ITEM,
        _CATEGORY,
        Column("own_review", "int", "The review period that this series used."),
        Column("own_lead_time", "int", "The lead time that this series used."),
        *_SETTING,
        *_TOTALS,
    ],
)
_SHARD = Column("shard", "int", "The part of the sample, chosen by a hash of the series' key.")
CURVES = Schema(
    name="curves",
    about="One row is the totals of one shard of the sample, for one setting and service target.",
    key=["shard", "target", *_SETTING_KEY],
    columns=[
        _SHARD,
        Column("series", "int", "The number of series in the shard."),
        _TARGET,
        *_SETTING,
        *_TOTALS,
    ],
)
TRIALS = Schema(
    name="trials",
    about="One row is calibration's evidence from one shard of the sample, for one setting.",
    key=["setting", "shard"],
    columns=[
        Column("setting", "int", "The setting's place in the list of settings."),
        _SHARD,
        Column("tallies", "array<double>", "TRIAL_SHIFTS x TALLIES x period x class, flattened."),
    ],
)

PUBLISHED = (
    ORDERS,
    ORDER_PLAN,
    CHAIN_ORDER_PLAN,
    INVENTORY,
    INVENTORY_COMPARISON,
    INVENTORY_SUMMARY,
    SERVICE_CURVE,
)
