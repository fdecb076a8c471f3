"""Every published table, by topic. The data dictionary is generated from this."""

from retail_spark.demand import tables as demand
from retail_spark.engine.schema import Column, Schema
from retail_spark.engine.task import PROBLEMS
from retail_spark.forecast import published_tables as forecast
from retail_spark.gravity import tables as gravity
from retail_spark.inputs import tables as inputs
from retail_spark.inventory import tables as inventory
from retail_spark.routine import tables as routine
from retail_spark.shares import tables as shares
from retail_spark.transference import tables as transference

ITEM_NAMES = Schema(
    name="item_names",
    about="One item of the master table of items. Every job that models sales writes it.",
    key=["item"],
    columns=[
        Column("item", "string", "The item."),
        Column("category", "string", "Its category."),
        Column("name", "string", "Its name, or null if none was given."),
    ],
)

PUBLISHED_BY_TOPIC = {
    "Every run": (PROBLEMS, ITEM_NAMES),
    "Forecasts": forecast.PUBLISHED,
    "Orders": inventory.PUBLISHED,
    "The weekly routine": (*inputs.PUBLISHED, *routine.PUBLISHED),
    "Demand and prices": demand.PUBLISHED,
    "Transference": transference.PUBLISHED,
    "Market shares": shares.PUBLISHED,
    "Gravity": gravity.PUBLISHED,
}
