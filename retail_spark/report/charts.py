"""The charts of the report and the workbench. Call each inside `svg.chart_style`."""

import re
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.collections import PolyCollection

from retail_spark.report.svg import (
    CRIMSON,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE_TEAL,
    PURPLE,
    TEAL,
    THOUSANDS,
    dated_axes,
    dated_svg,
    new_axes,
    to_svg,
)

QUANTILE = re.compile(r"q\d[\d_]*")
# History is drawn for this many periods, or for three horizons if that is more.
_PAST_PERIODS = 52
# A part is left out unless it somewhere reaches this share of the tallest bar.
_LEAST_PART = 0.005
_MAX_COVARIATES = 6
# The areas, in square points, of a region with no share and of what the largest share adds.
_LEAST_DOT = 3
_LARGEST_DOT = 700
_LINE_COLOURS = (TEAL, ORANGE, GREEN, PURPLE, CRIMSON, GREY)
# For each flag column of the history: its label, marker and colour.
_MARKS = {
    "promoted": ("Promotion", "^", GREEN),
    "sold_out": ("Stock-out", "x", ORANGE),
    "repaired": ("Repaired", "s", CRIMSON),
}
_PART_COLOURS = {
    "base level": PALE_TEAL,
    "trend": TEAL,
    "season": "#d9a520",
    "holiday": CRIMSON,
    "price": ORANGE,
    "promotion": GREEN,
    "signal": "#3b6fd4",
    "learnt correction": PURPLE,
    "reconciliation": GREY,
    "range change": "#8a5a2b",
    "guard": "#000000",
    "override": "#e58fb1",
}


def forecast_chart(
    past: pd.DataFrame | None, ahead: pd.DataFrame, archive: pd.DataFrame | None = None
) -> Markup:
    """One node's sales, its forecast with the range of its quantiles, and earlier forecasts."""
    axes = dated_axes("forecast")
    ahead = ahead.sort_values("date")
    if past is not None:
        past = past.sort_values("date").tail(max(_PAST_PERIODS, 3 * len(ahead)))
        axes.plot(past["date"], past["actual"], color=INK, linewidth=1.1, label="Sales")
        for column, (label, marker, colour) in _MARKS.items():
            if column in past and past[column].any():
                marked = past[past[column]]
                axes.plot(
                    marked["date"],
                    marked["actual"],
                    marker,
                    color=colour,
                    markersize=5,
                    label=label,
                )
    axes.plot(
        ahead["date"], ahead["forecast"], color=TEAL, marker="o", markersize=3, label="Forecast"
    )
    quantiles = filter(QUANTILE.fullmatch, ahead.columns)
    levels = {float(name[1:].replace("_", ".")): name for name in quantiles}
    if len(levels) > 1:
        low = ahead[levels[min(levels)]]
        high = ahead[levels[max(levels)]]
        interval = f"{min(levels):g} to {max(levels):g}% range"
        axes.fill_between(
            ahead["date"], low, high, color=TEAL, alpha=0.25, linewidth=2, label=interval
        )
    # The archive's last origin is the forecast that has just been drawn.
    earlier = [] if archive is None else [rows for _, rows in archive.groupby("origin")][:-1]
    for number, rows in enumerate(earlier):
        # One entry in the legend serves them all.
        label = "Earlier forecasts" if number == 0 else "_nolegend_"
        axes.plot(
            rows["date"], rows["forecast"], ".-", color=PURPLE, alpha=0.5, ms=2, lw=1, label=label
        )
    return dated_svg(axes, "Sales and forecast")


def _bars(axes: Any, days: Any, *, low: Any, high: Any, colour: str, label: str) -> None:
    """A bar from `low` to `high` on each day. One collection draws faster than many patches."""
    x = dates.date2num(list(days))
    half = 0.4 * (np.diff(x).min() if len(x) > 1 else 1)
    axes.set_xticks(x[:: len(x) // 7 + 1])
    axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b" if half < 10 else "%b %Y"))
    corners = [(x - half, low), (x - half, high), (x + half, high), (x + half, low)]
    axes.add_collection(
        PolyCollection(list(np.transpose(corners, (2, 0, 1))), color=colour, lw=0, label=label)
    )


def parts_chart(rows: pd.DataFrame) -> Markup:
    """Parts that add stand on each other, and those that take away hang below zero."""
    axes = dated_axes("parts")
    parts = rows.pivot_table(
        values="units", index="date", columns="part", aggfunc="sum", fill_value=0
    )
    above = np.zeros(len(parts))
    below = np.zeros(len(parts))
    least = _LEAST_PART * parts.abs().sum(axis=1).max()
    for name, colour in _PART_COLOURS.items():
        if name in parts and parts[name].abs().max() >= least:
            units = parts[name].to_numpy()
            start = np.where(units >= 0, above, below)
            label = name.capitalize()
            _bars(axes, parts.index, low=start, high=start + units, colour=colour, label=label)
            above = above + np.maximum(units, 0)
            below = below + np.minimum(units, 0)
    axes.plot(parts.index, parts.sum(axis=1), "o", color=INK, markersize=4, label="Forecast")
    return dated_svg(axes, "The forecast as a sum of parts", legend_columns=4)


def stock_chart(plan: pd.DataFrame) -> Markup:
    axes = dated_axes("stock")
    days = plan["date"]
    zero = np.zeros(len(plan))
    _bars(axes, days, low=zero, high=plan["arriving"], colour=PALE_TEAL, label="Deliveries")
    axes.plot(days, plan["projected_on_hand"], "o-", color=INK, markersize=3, label="Stock left")
    lost = plan[plan["projected_lost"] > 0.01]
    if len(lost):
        axes.plot(lost["date"], lost["projected_lost"], "x", color=ORANGE, label="Sales lost")
    return dated_svg(axes, "Projected stock and deliveries")


def service_chart(rows: pd.DataFrame) -> Markup:
    axes = new_axes(x_label="Average units in stock", y_label="Fill rate", size=(5.6, 3.8))
    settings = rows.groupby(["model", "policy", "review", "lead_time"], sort=False)
    for colour, (setting, curve) in zip(_LINE_COLOURS, settings, strict=False):
        model, policy, review, lead_time = setting
        label = f"{model}, {policy} policy, review {review}, lead time {lead_time}"
        axes.plot(
            curve["average_on_hand"],
            curve["fill_rate"],
            marker="o",
            markersize=4,
            color=colour,
            label=label,
        )
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.xaxis.set(major_formatter=THOUSANDS, major_locator=ticker.MaxNLocator(5))
    axes.figure.legend(loc="outside upper left")
    return to_svg(axes, "Fill rate against average stock")


def range_charts(points: pd.DataFrame) -> dict[str, Markup]:
    charts = {}
    for (category, cluster), curve in points.groupby(["category", "cluster"], sort=False):
        objective = curve["objective"].iloc[0].title()
        axes = new_axes(x_label="Items kept", y_label=f"{objective} kept")
        axes.plot(curve["items"], curve["value"], color=TEAL, marker="o", markersize=3)
        axes.fill_between(
            curve["items"], curve["value_low"], curve["value_high"], color=TEAL, alpha=0.25
        )
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
        axes.set_ylim(bottom=min(curve["value"].min(), 0))
        charts[f"{category} \u00b7 {cluster}"] = to_svg(axes, "Value kept against items kept")
    return charts


def dependence_charts(points: pd.DataFrame) -> list[Markup]:
    """Partial dependence, for the covariates that move an item's weight most."""
    spread = points.groupby("covariate")["weight"].agg(np.ptp).sort_values(ascending=False)
    charts = []
    for name in spread.index[:_MAX_COVARIATES]:
        curve = points[points["covariate"] == name]
        axes = new_axes(x_label=name[:36], y_label="Weight", size=(3.2, 2.3))
        axes.plot(
            curve["value"], curve["weight"], color=TEAL, marker="o" if len(curve) < 5 else None
        )
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
        charts.append(to_svg(axes, f"Weight against {name}"))
    return charts


def gravity_map(regions: pd.DataFrame) -> Markup | None:
    placed = regions.dropna(subset=["lat", "lon"])
    if placed.empty:
        return None
    axes = new_axes(x_label="Longitude", y_label="Latitude", size=(5.6, 4.4))
    largest = placed["share"].max()
    dots = axes.scatter(
        placed["lon"],
        placed["lat"],
        s=_LEAST_DOT + _LARGEST_DOT * placed["share"] / largest,
        color=TEAL,
        alpha=0.5,
        linewidths=0,
    )
    # A degree of longitude shrinks with the cosine of the latitude.
    axes.set_aspect(1 / max(np.cos(np.radians(placed["lat"].mean())), 0.2), adjustable="datalim")
    axes.margins(0.08)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6))
    key = dots.legend_elements(
        "sizes",
        num=4,
        color=TEAL,
        fmt="{x:.1%}",
        func=lambda size: (size - _LEAST_DOT) * largest / _LARGEST_DOT,
    )
    axes.figure.legend(
        *key, loc="outside upper left", ncols=5, title="Share of the total", borderpad=1
    )
    return to_svg(axes, "Map of regions, sized by share")
