"""Charts as inline SVG. Their text stays text, so the browser draws it and it can be searched."""

import functools
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

INK, ACCENT, MUTED = "#27313d", "#0b6e8a", "#6b7683"
COLOURS = (ACCENT, "#c2571a", "#5d7f2b", "#7d54a3", "#a3345b", MUTED)
QUANTILE = re.compile(r"q\d[\d_]*")
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "retail-spark",
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#b9c1ca",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9edf1",
    "legend.frameon": False,
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    **dict.fromkeys(["xtick.color", "ytick.color"], "#b9c1ca"),
}
_MARKS = {
    "promoted": ("Promotion", "^", COLOURS[2]),
    "sold_out": ("Stock-out", "x", COLOURS[1]),
    "repaired": ("Repaired", "s", COLOURS[4]),
}
_PARTS = {
    "base level": "#a9cfdb",
    "trend": ACCENT,
    "season": "#d9a520",
    "holiday": COLOURS[4],
    "price": COLOURS[1],
    "promotion": COLOURS[2],
    "learnt correction": COLOURS[3],
    "reconciliation": MUTED,
    "range change": "#8a5a2b",
    "guard": "#000000",
    "override": "#e58fb1",
}
_THOUSANDS = ticker.FuncFormatter(
    lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"
)


@contextmanager
def drawing() -> Iterator[None]:
    """Charts are made inside this, which leaves a caller's own matplotlib settings alone."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser supplies the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph")
        yield


def _axes(x: str, y: str, size: tuple[float, float] = (5.6, 3.1)) -> Any:
    axes = Figure(size, layout="constrained").subplots()
    axes.set(xlabel=x, ylabel=y)
    axes.yaxis.set_major_formatter(_THOUSANDS)
    return axes


def _svg(axes: Any, description: str) -> Markup:
    buffer = io.StringIO()
    # Straight to the canvas: `savefig` would draw everything twice.
    FigureCanvasSVG(axes.figure).print_svg(
        buffer, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    svg = buffer.getvalue()
    opening = Markup('<svg role="img" aria-label="{}"').format(description)
    # Group ids would repeat from chart to chart.
    return opening + Markup(re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") + 4 :]))


@functools.cache
def _dated_figure(kind: str) -> Any:
    """One figure with fixed margins serves every node: building and laying out take the time."""
    axes = Figure((5.6, 3.4)).subplots(
        gridspec_kw={"left": 0.14, "right": 0.97, "top": 0.8, "bottom": 0.15}
    )
    axes.set(xlabel="Date", ylabel="Units")
    axes.xaxis.set_label_coords(0.5, -0.15)
    axes.yaxis.set_label_coords(-0.125, 0.5)
    axes.set_title("", y=1)
    compact = ticker.EngFormatter(sep="")
    axes.yaxis.set_major_formatter(lambda y, _: compact(y) if abs(y) >= 1000 else f"{y:g}")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4))
    return axes


def _dated_axes(kind: str) -> Any:
    axes = _dated_figure(kind)
    for drawn in (*axes.lines, *axes.collections, *axes.figure.legends):
        drawn.remove()
    axes.relim()
    axes.autoscale()
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return axes


def _dated_svg(axes: Any, description: str, columns: int = 3) -> Markup:
    axes.set_ylim(bottom=min(axes.dataLim.y0 * 1.05, 0))
    axes.figure.legend(
        loc="upper left", ncols=columns, fontsize=9, columnspacing=1, labelspacing=0.3
    )
    return _svg(axes, description)


def forecast_chart(
    past: pd.DataFrame | None, ahead: pd.DataFrame, archive: pd.DataFrame | None = None
) -> Markup:
    axes = _dated_axes("forecast")
    ahead = ahead.sort_values("date")
    if past is not None:
        past = past.sort_values("date").tail(max(52, 3 * len(ahead)))
        axes.plot(past["date"], past["actual"], color=INK, linewidth=1.1, label="Sales")
        for column, (label, marker, colour) in _MARKS.items():
            if column in past and len(own := past[past[column]]):
                axes.plot(
                    own["date"], own["actual"], marker, color=colour, markersize=5, label=label
                )
    axes.plot(
        ahead["date"], ahead["forecast"], color=ACCENT, marker="o", markersize=3, label="Forecast"
    )
    levels = {float(n[1:].replace("_", ".")): n for n in ahead.columns if QUANTILE.fullmatch(n)}
    if len(levels) > 1:
        low = ahead[levels[min(levels)]]
        high = ahead[levels[max(levels)]]
        label = f"{min(levels):g} to {max(levels):g}% range"
        axes.fill_between(
            ahead["date"], low, high, color=ACCENT, alpha=0.25, linewidth=2, label=label
        )
    earlier = [] if archive is None else [own for _, own in archive.groupby("origin")][:-1]
    for number, own in enumerate(earlier):
        # The legend leaves out a label that starts with an underscore.
        label = "_" * number + "Earlier forecasts"
        axes.plot(
            own["date"], own["forecast"], ".-", color=COLOURS[3], alpha=0.5, ms=2, lw=1, label=label
        )
    return _dated_svg(axes, "Sales and forecast")


def _bars(axes: Any, days: Any, low: Any, high: Any, colour: str, label: str) -> None:
    """As one collection, which draws far faster than a patch for each bar."""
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
    axes = _dated_axes("parts")
    parts = rows.pivot_table("units", "date", "part", "sum", fill_value=0)
    above, below = np.zeros((2, len(parts)))
    for name, colour in _PARTS.items():
        if name in parts and parts[name].abs().max() >= 0.005 * parts.abs().sum(axis=1).max():
            units = parts[name].to_numpy()
            start = np.where(units >= 0, above, below)
            _bars(axes, parts.index, start, start + units, colour, name.capitalize())
            above = above + np.maximum(units, 0)
            below = below + np.minimum(units, 0)
    axes.plot(parts.index, parts.sum(axis=1), "o", color=INK, markersize=4, label="Forecast")
    return _dated_svg(axes, "The forecast as a sum of parts", 4)


def stock_chart(plan: pd.DataFrame) -> Markup:
    axes = _dated_axes("stock")
    days = plan["date"]
    _bars(axes, days, 0 * plan["arriving"], plan["arriving"], "#a9cfdb", "Deliveries")
    axes.plot(days, plan["projected_on_hand"], "o-", color=INK, markersize=3, label="Stock left")
    if (lost := plan[plan["projected_lost"] > 0.01]).size:
        axes.plot(lost["date"], lost["projected_lost"], "x", color=COLOURS[1], label="Sales lost")
    return _dated_svg(axes, "Projected stock and deliveries")


def service_chart(rows: pd.DataFrame) -> Markup:
    axes = _axes("Average units in stock", "Fill rate", (5.6, 3.8))
    settings = rows.groupby(["model", "policy", "review", "lead_time"], sort=False)
    for colour, ((model, policy, review, lead), own) in zip(COLOURS, settings, strict=False):
        label = f"{model}, {policy} policy, review {review}, lead time {lead}"
        axes.plot(
            own["average_on_hand"],
            own["fill_rate"],
            marker="o",
            markersize=4,
            color=colour,
            label=label,
        )
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    axes.xaxis.set(major_formatter=_THOUSANDS, major_locator=ticker.MaxNLocator(5))
    axes.figure.legend(loc="outside upper left")
    return _svg(axes, "Fill rate against average stock")


def range_curves(points: pd.DataFrame) -> dict[str, Markup]:
    charts = {}
    for (category, cluster), own in points.groupby(["category", "cluster"], sort=False):
        axes = _axes("Items kept", f"{own['objective'].iloc[0].title()} kept")
        axes.plot(own["items"], own["value"], color=ACCENT, marker="o", markersize=3)
        axes.fill_between(
            own["items"], own["value_low"], own["value_high"], color=ACCENT, alpha=0.25
        )
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
        axes.set_ylim(bottom=min(own["value"].min(), 0))
        charts[f"{category} \u00b7 {cluster}"] = _svg(axes, "Value kept against items kept")
    return charts


def dependence(points: pd.DataFrame, most: int = 6) -> list[Markup]:
    """The covariates that move the weight most."""
    reach = points.groupby("covariate")["weight"].agg(np.ptp).sort_values(ascending=False)
    charts = []
    for name in itertools.islice(reach.index, most):
        own = points[points["covariate"] == name]
        axes = _axes(name[:36], "Weight", (3.2, 2.3))
        axes.plot(own["value"], own["weight"], color=ACCENT, marker="o" if len(own) < 5 else None)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
        charts.append(_svg(axes, f"Weight against {name}"))
    return charts


def gravity_map(regions: pd.DataFrame) -> Markup | None:
    placed = regions.dropna(subset=["lat", "lon"])
    if placed.empty:
        return None
    axes = _axes("Longitude", "Latitude", (5.6, 4.4))
    largest = placed["share"].max()
    dots = axes.scatter(
        placed["lon"],
        placed["lat"],
        s=3 + 700 * placed["share"] / largest,
        color=ACCENT,
        alpha=0.5,
        linewidths=0,
    )
    axes.set_aspect(1 / max(np.cos(np.radians(placed["lat"].mean())), 0.2), adjustable="datalim")
    axes.margins(0.08)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6))
    key = dots.legend_elements(
        "sizes", num=4, color=ACCENT, fmt="{x:.1%}", func=lambda size: (size - 3) * largest / 700
    )
    axes.figure.legend(
        *key, loc="outside upper left", ncols=5, title="Share of the total", borderpad=1
    )
    return _svg(axes, "Map of regions, sized by share")
