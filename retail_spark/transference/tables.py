"""The tables of transference: those passed between its stages, and those that it publishes."""

from retail_spark.engine.schema import Column, Schema

_STORE = Column("store", "string", "The store's id.")
_ITEM = Column("item", "string", "The item's id.")
_CATEGORY = Column("category", "string", "The category of the items.")
_COMMUNITY = Column(
    "community", "string", "The name of a group of items that substitute for each other."
)
_EVIDENCE = Column(
    "evidence",
    "string",
    "What the rates were learnt from: `stock_outs`, `range_changes`, `promotions`, or `assumed` "
    "if the history says too little.",
)

_SHOPPERS_KEEP = Column(
    "shoppers_keep",
    "string",
    "What shoppers keep to when they switch: `spend` or `units` if the sales showed it, and "
    "otherwise `spend, assumed`. It is `units` under `loglog`.",
)

# ---- Internal tables. An array over items follows the order of the community's items. ----

CATEGORY_STATES = Schema(
    name="category_states",
    about="The items of each category, on their way to the task that divides them.",
    key=["category"],
    columns=[_CATEGORY, Column("state", "binary", "A pickled `Category`.")],
)

COMMUNITY_STATES = Schema(
    name="community_states",
    about="The items of each community, which travel among the rows of the tasks that need them.",
    key=["community"],
    columns=[_CATEGORY, _COMMUNITY, Column("state", "binary", "A pickled `Community`.")],
)

POOLED_STATES = Schema(
    name="pooled_states",
    about="Each community with what its stores share, on its way to the fits of those stores.",
    key=["community"],
    columns=[
        *COMMUNITY_STATES.columns,
        Column("prior", "binary", "A pickled `CommunityPrior`."),
    ],
)

STORE_SHARDS = Schema(
    name="store_shards",
    about="Which stores are worked on together.",
    key=["store"],
    columns=[_STORE, Column("shard", "int", "The number of the store's shard, from 0.")],
)

STORE_FITS = Schema(
    name="fits",
    about="The fitted demand model of one community in one store. `StoreModels` reads it.",
    key=["store", "community"],
    columns=[
        _STORE,
        _CATEGORY,
        _COMMUNITY,
        Column("current", "array<boolean>", "Shape (item,). Whether the store lists it today."),
        Column("price", "array<double>", "Shape (item,). The regular price, if known."),
        Column("utility", "array<double>", "Shape (item,). The intercept at the regular price."),
        Column(
            "strengths",
            "array<double>",
            "Shape (nest,) under `crowding`: the strengths. Shape (attribute,) under `loglog`: "
            "the coefficients of the similarity scores.",
        ),
        Column(
            "typical",
            "array<boolean>",
            "Shape (item,). Whether the store has no fit and no history of the item, so that its "
            "price and utility are those of the community's prior.",
        ),
        Column("level", "double", "The log of the store's scale of sales; 0 under `loglog`."),
        Column("price_effect", "double", "The coefficient of log price."),
        Column(
            "walkoff_margin",
            "array<double>",
            "Shape (item,). Half the width of the walk-off interval; null under `loglog`.",
        ),
        Column(
            "rate_margin",
            "array<double>",
            "Shape (item,). The same for the log of its own units; null under `loglog`.",
        ),
        _EVIDENCE,
        _SHOPPERS_KEEP,
    ],
)

RATES = Schema(
    name="rates",
    about="Each listed item of a store, with the items that its demand could go to.",
    key=["store", "item"],
    columns=[
        _STORE,
        _ITEM,
        Column("own", "double", "The item's own modelled units a period."),
        Column("to_item", "array<string>", "The store's other listed items in the community."),
        Column("rate", "array<double>", "The share of the item's units that each would take over."),
        Column("gain", "array<double>", "The units that each would gain for one of the item's."),
    ],
)

PACKED_TERMS = Schema(
    name="packed_terms",
    about="The stores' rows of `range_model`, before their arrays are exploded.",
    key=["community", "store", "term"],
    columns=[
        _COMMUNITY,
        _STORE,
        Column("term", "string", "The name of a column of `fits`."),
        Column("place", "array<int>", "The positions in that column's array that are written."),
        Column("value", "array<double>", "The values at those positions."),
    ],
)

_ATTRIBUTE = Column("attribute", "string", "The name of an attribute that varies in the community.")

PACKED_SCORES = Schema(
    name="scores",
    about="The rows of `similarity_scores`, before their periods are exploded.",
    key=["store", "item", "attribute"],
    columns=[
        _STORE,
        _COMMUNITY,
        _ITEM,
        _ATTRIBUTE,
        Column("score", "array<double>", "Shape (period,). NaN where the item was absent."),
    ],
)

STORE_TRADE = Schema(
    name="trade",
    about="A store's total sales, or one batch's part of them.",
    key=[],
    columns=[
        _STORE,
        Column("trade", "array<double>", "Shape (2, period), flattened: units sold, and usual."),
    ],
)

_SOURCE = Column(
    "source", "string", "The kind of absence: `stock_outs`, `delistings` or `additions`."
)
_EVENTS = Column(
    "events",
    "long",
    "The number of store-periods with a stock-out, or of items that were delisted or added.",
)
_EVENT_STORES = Column("stores", "long", "The number of stores that had such an event.")

MEASUREMENTS = Schema(
    name="measured",
    about="What one kind of absence showed in one community.",
    key=["community", "source"],
    columns=[
        _COMMUNITY,
        _SOURCE,
        _EVENTS,
        _EVENT_STORES,
        Column("transfer", "double", "One less walk-off; null where it cannot be told."),
        Column("error", "double", "The standard error of `transfer`."),
        Column("low", "double", "The lower end of the interval of walk-off."),
        Column("high", "double", "The upper end of the interval of walk-off."),
        Column("rivals", "double", "The other items' mean share of sales beside an absent item."),
    ],
)

MISSED_SALES = Schema(
    name="missed",
    about="The sales that an item missed in one kind of absence. They weight its predicted rate.",
    key=["source", "store", "item"],
    columns=[_COMMUNITY, _SOURCE, _STORE, _ITEM, Column("missed", "double", "Units, in all.")],
)

PLANNED_CHANGES = Schema(
    name="moves",
    about="How the plan's range changes move the forecast of each item in a community.",
    key=["store", "item"],
    columns=[
        _STORE,
        _ITEM,
        Column("factor", "array<double>", "Shape (step,). What the forecast is multiplied by."),
        Column(
            "start",
            "array<double>",
            "Shape (step,). The modelled units of an item that is not listed today; otherwise 0.",
        ),
    ],
)

_CLUSTER = Column(
    "cluster",
    "string",
    "The stores that share this range: a store's id, `chain`, or a value of the stores' column "
    "that `scenario.recommend.by` names.",
)

STORE_CLUSTERS = Schema(
    name="store_clusters",
    about="The cluster of each store, for advice on the range.",
    key=["store"],
    columns=[_STORE, _CLUSTER],
)

# ---- Published by the fit ----

_FIT_JOBS = "The jobs `transference` and `run` write it"
_DELISTED_ITEM = Column("item", "string", "The item that would be delisted.")
_TO_ITEM = Column("to_item", "string", "The item that would take over some of its demand.")
_RATE = Column("rate", "double", "The share of the delisted item's units that `to_item` takes.")
_CONVERSION = Column(
    "conversion",
    "double",
    "The units of `to_item` that replace one of the item. Where shoppers keep to their spend, it "
    "is the ratio of the two prices; otherwise it is 1.",
)

COMMUNITIES = Schema(
    name="communities",
    about=f"One row per item, with the group in which it has substitutes. {_FIT_JOBS}.",
    key=["item"],
    columns=[_CATEGORY, _ITEM, _COMMUNITY],
)

TRANSFERENCE = Schema(
    name="transference",
    about="One row per store and ordered pair of listed items in a community: where the first "
    f"item's demand would go if it alone were delisted. {_FIT_JOBS}.",
    key=["store", "item", "to_item"],
    columns=[
        _STORE,
        _DELISTED_ITEM,
        _TO_ITEM,
        _RATE,
        Column(
            "units", "double", "The units a period that `to_item` would gain, at regular prices."
        ),
        _CONVERSION,
    ],
)

WALKOFF = Schema(
    name="walkoff",
    about="One row per store and listed item: how much of its demand would be lost if it alone "
    f"were delisted. {_FIT_JOBS}.",
    key=["store", "item"],
    columns=[
        _STORE,
        _DELISTED_ITEM,
        Column("units", "double", "The item's modelled units a period, at regular prices."),
        Column("walkoff", "double", "The share of those units that no other item takes over."),
        Column(
            "walkoff_low",
            "double",
            "The lower end of an interval with coverage `transference.interval`; null under "
            "`loglog`.",
        ),
        Column("walkoff_high", "double", "The upper end of that interval."),
        _EVIDENCE,
        _COMMUNITY,
        Column(
            "implausible",
            "boolean",
            "Whether a flow is negative or walk-off is outside 0 to 1, as only `loglog` allows.",
        ),
        Column(
            "unit_walkoff",
            "double",
            "One less the units that others gain for each of the item's. It is below `walkoff` "
            "where shoppers would buy more of something cheaper.",
        ),
    ],
)

CHAIN_TRANSFERENCE = Schema(
    name="chain_transference",
    about=f"One row per ordered pair of items, for a delisting in every store. {_FIT_JOBS}.",
    key=["item", "to_item"],
    columns=[
        _DELISTED_ITEM,
        _TO_ITEM,
        _RATE,
        Column(
            "units", "double", "The units a period that `to_item` would gain, summed over stores."
        ),
        _CONVERSION,
    ],
)

CHAIN_WALKOFF = Schema(
    name="chain_walkoff",
    about=f"One row per item, for a delisting in every store. {_FIT_JOBS}.",
    key=["item"],
    columns=[
        _DELISTED_ITEM,
        _COMMUNITY,
        Column("stores", "long", "The number of stores that list the item."),
        Column("units", "double", "The item's modelled units a period, summed over stores."),
        Column("walkoff", "double", "The mean of the stores' walk-off, weighted by their units."),
        Column("walkoff_low", "double", "The same mean of the lower ends of their intervals."),
        Column("walkoff_high", "double", "The same mean of the upper ends of their intervals."),
        Column("evidence", "string", "As in `walkoff`; the alphabetically first if stores differ."),
    ],
)

MEASURED_WALKOFF = Schema(
    name="measured_walkoff",
    about="One row per community and kind of absence that occurred: walk-off as it was observed, "
    f"beside the model's. {_FIT_JOBS}.",
    key=["community", "source"],
    columns=[
        _COMMUNITY,
        _SOURCE,
        _EVENTS,
        Column(
            "walkoff",
            "double",
            "The share of the absent items' sales that no other item took. It is not clipped to "
            "0 to 1, and is null if there were too few events.",
        ),
        Column("walkoff_low", "double", "The lower end of its interval, clustered by store."),
        Column("walkoff_high", "double", "The upper end of that interval."),
        Column("predicted", "double", "The model's `unit_walkoff` for the same items and stores."),
        _EVENT_STORES,
        Column(
            "verdict",
            "string",
            "`agrees` if the measured and the model's intervals overlap, `disagrees` if they do "
            "not, or `too few events`.",
        ),
    ],
)

RANGE_MODEL = Schema(
    name="range_model",
    about="One row per number of the fitted models, from which the workbench plays a scenario "
    f"without the sales. {_FIT_JOBS}.",
    key=["community", "store", "term", "position"],
    columns=[
        _COMMUNITY,
        Column("store", "string", "The store's id; null in rows that describe the items."),
        Column(
            "term",
            "string",
            "For a store: `current`, `price`, `utility`, `strengths`, `level` or `price_effect`. "
            "For the items: `cost` followed by the method; `metric` or `nominal` followed by an "
            "attribute's number and name; or `typical price` and `typical utility`, which hold "
            "for a store that has no rows for the item. For the community: `keep` followed by "
            "what shoppers keep to; and `nest` followed by the number and name of a nest that "
            "was inferred from names or prices.",
        ),
        Column(
            "position",
            "int",
            "The index of the item or strength, from 0. In a `nest`, it is one item's index "
            "times the number of items, plus another's.",
        ),
        Column("value", "double", "The term's value at that position."),
        Column("item", "string", "The item at that position; null in a store's rows."),
    ],
)

SUBSTITUTION = Schema(
    name="substitution",
    about="One row per community and parameter of the fit over all its sampled stores. "
    f"{_FIT_JOBS}, with the method `crowding`.",
    key=["community", "term"],
    columns=[
        _COMMUNITY,
        Column("term", "string", "`log price`, a driver, or `crowding by` and a nest's name."),
        Column("coefficient", "double", "The effect on log attraction, or the nest's strength."),
        Column("std_error", "double", "The standard error of the coefficient."),
        _EVIDENCE,
    ],
)

COEFFICIENTS = Schema(
    name="coefficients",
    about=f"One row per term of each store's regression. {_FIT_JOBS}, with the method `loglog`.",
    key=["store", "community", "term"],
    columns=[
        _STORE,
        _COMMUNITY,
        Column("term", "string", "An intercept, `log price`, or `similarity` and an attribute."),
        Column("coefficient", "double", "The effect on log units; null if the term was dropped."),
        Column("std_error", "double", "The standard error of the coefficient."),
        Column("p_value", "double", "The p-value of a two-sided t-test against zero."),
        Column("status", "string", "`kept`, or why it was dropped: `collinear`, `insignificant`."),
        Column("r2", "double", "The R-squared of the whole regression."),
        Column("rows", "long", "The number of item-periods with a sale that it was fitted on."),
        Column("t_value", "double", "The coefficient over its standard error."),
        Column("coefficient_low", "double", "The lower end of the coefficient's 95% interval."),
        Column("coefficient_high", "double", "The upper end of that interval."),
        Column(
            "vif",
            "double",
            "The variance inflation factor of a slope, measured within items; null for intercepts.",
        ),
        Column("adjusted_r2", "double", "The R-squared, adjusted for the number of terms."),
        Column("f_p_value", "double", "The p-value of the regression's F-test."),
        Column("aic", "double", "Akaike's information criterion."),
        Column("bic", "double", "The Bayesian information criterion."),
        Column(
            "durbin_watson",
            "double",
            "Near 2 if an item's residuals are independent over time, and lower if they persist. "
            "Well under 2, the standard errors are too small.",
        ),
        Column("jarque_bera_p_value", "double", "Small if the residuals are not normal."),
        Column("breusch_pagan_p_value", "double", "Small if their variance is not constant."),
        Column("condition_number", "double", "That of the kept terms' design matrix."),
    ],
)

SIMILARITY_SCORES = Schema(
    name="similarity_scores",
    about="One row per attribute of each item in each period that it was on a store's shelf: the "
    f"regressors of the paper's Tables 3 and 5. {_FIT_JOBS}, with the method `loglog`.",
    key=["store", "item", "attribute", "date"],
    columns=[
        _STORE,
        _COMMUNITY,
        _ITEM,
        _ATTRIBUTE,
        Column("date", "date", "The period. Where days are summed to weeks, the week's last day."),
        Column("score", "double", "How like the rest of the shelf the item is, from 0 to 1."),
    ],
)

# ---- Published by validation ----

_VALIDATION_JOBS = f"{_FIT_JOBS}, with `transference.validation`."
_METHOD = Column("method", "string", "`crowding`, `loglog` or `nothing_transfers`.")

VALIDATION = Schema(
    name="validation",
    about=f"One row per method and scope: its errors after past range changes. {_VALIDATION_JOBS}",
    key=["method", "scope"],
    columns=[
        _METHOD,
        Column("scope", "string", "`item` scores each remaining item, and `total` their sum."),
        Column("changes", "long", "The number of range changes that were scored."),
        Column("wape", "double", "The sum of absolute errors over the sum of actual units."),
        Column("mape", "double", "The mean of absolute error over actual units, as a fraction."),
        Column("bias", "double", "The sum of predicted less actual, over the sum of actual units."),
        Column("signal", "double", "The units of what came or went, over the remaining items'."),
        Column("gain", "double", "The WAPE of `nothing_transfers` less this method's."),
        Column("detectable", "double", "The least gain that the test finds four times in five."),
        Column(
            "verdict",
            "string",
            "`better`, `worse` or `cannot tell`, against `nothing_transfers`; null for that one.",
        ),
    ],
)

VALIDATION_EVENTS = Schema(
    name="validation_events",
    about=f"One row per past range change, remaining item and method. {_VALIDATION_JOBS}",
    key=["store", "date", "item", "method"],
    columns=[
        _CATEGORY,
        _STORE,
        Column("change", "string", "`delisting`, `addition`, or `mixed` for both at once."),
        Column("item", "string", "An item that stayed on the shelf through the change."),
        _METHOD,
        Column("actual", "double", "The units that it sold in the eight weeks after the change."),
        Column("predicted", "double", "The units that the method predicted for that time."),
        Column("date", "date", "The first period after the change."),
    ],
)

SCORED_CHANGES = Schema(
    name="scored_changes",
    about="The internal form of `validation_events`, with what is needed to total each change.",
    key=VALIDATION_EVENTS.key,
    columns=[
        *VALIDATION_EVENTS.columns,
        Column("community", "string", "The first remaining item, which stands for the community."),
        Column("moved", "double", "This item's even part of the units of what came or went."),
    ],
)

# ---- Published as advice on the range ----

_ADVICE_JOBS = "The jobs `scenario` and `run` write it"
_ADVISED_STORE = Column("store", "string", "The store's id; null if a cluster shares the range.")
_OBJECTIVE = Column(
    "objective",
    "string",
    "What values are measured in: `revenue` or `margin`, or `units` if there are no prices.",
)
_SUBSTITUTES = (
    Column("substitutes", "string", "The ids of the item's main substitutes, as a JSON list."),
    Column("substitute_rates", "string", "The share of its units that each has, as a JSON list."),
    _EVIDENCE,
    _SHOPPERS_KEEP,
)

RECOMMENDATIONS = Schema(
    name="recommendations",
    about=f"One row per proposed delisting in a cluster of stores. {_ADVICE_JOBS}.",
    key=["cluster", "category", "rank"],
    columns=[
        _ADVISED_STORE,
        _CATEGORY,
        Column("rank", "int", "The order of delisting, from 1. Each row assumes the earlier ones."),
        Column("item", "string", "The item to delist."),
        _OBJECTIVE,
        Column("units", "double", "The units a period that the item sells by then."),
        Column("value", "double", "What those units earn a period."),
        Column(
            "loss",
            "double",
            "`value` less what other items recover. It is negative, a gain, only if the sales "
            "show one at both ends of the interval.",
        ),
        Column("walkoff", "double", "The share of its units that no other item takes over."),
        Column("loss_low", "double", "The least that the loss is likely to be."),
        Column("loss_high", "double", "The most that it is likely to be, which sets the rank."),
        _CLUSTER,
        *_SUBSTITUTES,
    ],
)

PROPOSED_LISTINGS = Schema(
    name="proposed_listings",
    about=f"One row per item that a cluster of stores would gain by listing. {_ADVICE_JOBS}.",
    key=["cluster", "category", "rank"],
    columns=[
        _ADVISED_STORE,
        _CATEGORY,
        Column(
            "rank", "int", "From 1 for the largest `gain_low`. Each row assumes no other listing."
        ),
        Column("item", "string", "The item to list, which other stores carry."),
        _OBJECTIVE,
        Column("units", "double", "The units a period that it would sell where it is new."),
        Column("value", "double", "What those units would earn a period."),
        Column("gain", "double", "`value` less what the other items would lose."),
        Column("gain_low", "double", "The lower end of the gain's interval."),
        Column("gain_high", "double", "The upper end of the gain's interval."),
        Column("incrementality", "double", "The share of its units not taken from other items."),
        _CLUSTER,
        *_SUBSTITUTES,
    ],
)

RANGE_CURVE = Schema(
    name="range_curve",
    about="One row per cluster of stores, category and size: the best range that was found. "
    f"{_ADVICE_JOBS}.",
    key=["cluster", "category", "items"],
    columns=[
        _ADVISED_STORE,
        _CATEGORY,
        Column("items", "int", "The number of items in the range."),
        Column("value", "double", "What the range would earn a period."),
        Column("value_low", "double", "The lower end of the value's interval."),
        Column("value_high", "double", "The upper end of the value's interval."),
        Column("range", "string", "The ids of the items that are kept, as a JSON list."),
        _OBJECTIVE,
        _CLUSTER,
    ],
)

# ---- Published for a scenario ----

_SCENARIO_JOBS = "The jobs `scenario` and `run` write it when a scenario is given"
SCENARIO_EFFECTS = (
    Column("units_before", "double", "Modelled units a period with today's range."),
    Column("units_after", "double", "Modelled units a period after the changes."),
    Column("revenue_before", "double", "`units_before` times the regular price."),
    Column("revenue_after", "double", "`units_after` times the regular or the stated price."),
    Column("margin_before", "double", "`units_before` times the price less the cost."),
    Column("margin_after", "double", "`units_after` times the price less the cost."),
    Column("delisted_units", "double", "Units a period that delisted items give up."),
    Column("transferred_units", "double", "Units a period that are taken over from those items."),
    Column("added_units", "double", "Units a period that added items sell, before any delisting."),
    Column("cannibalised_units", "double", "Units a period that are lost to added items."),
)
# The same two flows, in units of the items that go and come.
SCENARIO_SOURCES = (
    Column("replaced_units", "double", "The part of `delisted_units` that other items replace."),
    Column("diverted_units", "double", "The part of `added_units` that comes from other items."),
)
_SCENARIO_RATES = (
    Column("walkoff", "double", "1 - replaced / delisted units; null with no delisting."),
    Column("incrementality", "double", "1 - diverted / added units; null with no addition."),
)
_FLOW = (
    Column("item", "string", "The item that loses the units."),
    Column("to_item", "string", "The item that gains them."),
    Column(
        "kind",
        "string",
        "`transfer` for a flow from a delisted item, or `cannibalisation` for one to an added one.",
    ),
    Column("units", "double", "The units a period that move, as units of the item that stays."),
)

SCENARIO = Schema(
    name="scenario",
    about=f"One row per store and item of a community that changes there. {_SCENARIO_JOBS}.",
    key=["store", "item"],
    columns=[
        _STORE,
        _ITEM,
        _COMMUNITY,
        Column("action", "string", "`add`, `delist` or `keep`."),
        *SCENARIO_EFFECTS,
        *SCENARIO_SOURCES,
    ],
)

SCENARIO_FLOWS = Schema(
    name="scenario_flows",
    about=f"One row per flow of units between two items of a store. {_SCENARIO_JOBS}.",
    key=["store", "item", "to_item", "kind"],
    columns=[
        _STORE,
        *_FLOW,
        Column("rate", "double", "The flow as a share of the delisted or the added item's units."),
    ],
)

SCENARIO_SUMMARY = Schema(
    name="scenario_summary",
    about=f"One row per store, summed over the communities that change. {_SCENARIO_JOBS}.",
    key=["store"],
    columns=[_STORE, *SCENARIO_EFFECTS, *_SCENARIO_RATES, *SCENARIO_SOURCES],
)

CHAIN_SCENARIO = Schema(
    name="chain_scenario",
    about=f"One row per item: `scenario` summed over stores. {_SCENARIO_JOBS}.",
    key=["item"],
    columns=[
        _ITEM,
        _COMMUNITY,
        Column("action", "string", "`add` if any store adds it, else `delist` if any, or `keep`."),
        *SCENARIO_EFFECTS,
        *SCENARIO_SOURCES,
    ],
)

CHAIN_SCENARIO_FLOWS = Schema(
    name="chain_scenario_flows",
    about=f"One row per flow: `scenario_flows` summed over stores. {_SCENARIO_JOBS}.",
    key=["item", "to_item", "kind"],
    columns=_FLOW,
)

CHAIN_SCENARIO_SUMMARY = Schema(
    name="chain_scenario_summary",
    about=f"A single row: `scenario_summary` summed over stores. {_SCENARIO_JOBS}.",
    key=[],
    columns=[*SCENARIO_EFFECTS, *_SCENARIO_RATES, *SCENARIO_SOURCES],
)

SCENARIO_PAPER = Schema(
    name="scenario_paper",
    about="One row per row of `scenario`, with the rates of the paper's equations 5 to 7, which "
    f"need not balance. {_SCENARIO_JOBS}, with the method `loglog`.",
    key=["store", "item"],
    columns=[
        _STORE,
        _ITEM,
        _COMMUNITY,
        Column("transferred", "double", "The share of the delisted units that this item takes."),
        Column("cannibalised", "double", "The share of the added units taken from this item."),
        Column("walkoff", "double", "The community's walk-off in this store."),
        Column("incrementality", "double", "The community's incrementality in this store."),
    ],
)

PUBLISHED = (
    COMMUNITIES,
    TRANSFERENCE,
    WALKOFF,
    CHAIN_TRANSFERENCE,
    CHAIN_WALKOFF,
    MEASURED_WALKOFF,
    RANGE_MODEL,
    SUBSTITUTION,
    COEFFICIENTS,
    SIMILARITY_SCORES,
    VALIDATION,
    VALIDATION_EVENTS,
    RECOMMENDATIONS,
    PROPOSED_LISTINGS,
    RANGE_CURVE,
    SCENARIO,
    SCENARIO_FLOWS,
    SCENARIO_SUMMARY,
    CHAIN_SCENARIO,
    CHAIN_SCENARIO_FLOWS,
    CHAIN_SCENARIO_SUMMARY,
    SCENARIO_PAPER,
)
