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
from matplotlib.figure import Figure

INK, ACCENT, MUTED = "#27313d", "#0b6e8a", "#6b7683"
COLOURS = (ACCENT, "#c2571a", "#5d7f2b", "#7d54a3", "#a3345b", MUTED)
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
def _forecast_axes() -> Any:
    """One figure with fixed margins serves every node: building and laying out take the time."""
    axes = Figure((5.6, 3.1)).subplots(
        gridspec_kw={"left": 0.14, "right": 0.97, "top": 0.88, "bottom": 0.16}
    )
    axes.set(xlabel="Date", ylabel="Units")
    axes.xaxis.set_label_coords(0.5, -0.14)
    axes.yaxis.set_label_coords(-0.125, 0.5)
    axes.set_title("", y=1)
    axes.yaxis.set(major_formatter=ticker.EngFormatter(sep=""), major_locator=ticker.MaxNLocator(4))
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return axes


def forecast_chart(past: pd.DataFrame | None, ahead: pd.DataFrame) -> Markup:
    axes, ahead = _forecast_axes(), ahead.sort_values("date")
    for drawn in (*axes.lines, *axes.collections, *axes.figure.legends):
        drawn.remove()
    axes.relim()
    axes.autoscale()
    if past is not None:
        past = past.sort_values("date").tail(max(52, 3 * len(ahead)))
        axes.plot(past["date"], past["actual"], color=INK, linewidth=1.1, label="Sales")
    axes.plot(
        ahead["date"], ahead["forecast"], color=ACCENT, marker="o", markersize=3, label="Forecast"
    )
    levels = {
        float(n[1:].replace("_", ".")): n for n in ahead.columns if re.fullmatch(r"q[\d_]+", n)
    }
    if len(levels) > 1:
        low, high = ahead[levels[min(levels)]], ahead[levels[max(levels)]]
        label = f"{min(levels):g} to {max(levels):g}% range"
        axes.fill_between(
            ahead["date"], low, high, color=ACCENT, alpha=0.25, linewidth=2, label=label
        )
    axes.set_ylim(bottom=0)
    axes.figure.legend(loc="upper left", ncols=3)
    return _svg(axes, "Sales and forecast")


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
        own, axes = points[points["covariate"] == name], _axes(name[:36], "Weight", (3.2, 2.3))
        axes.plot(own["value"], own["weight"], color=ACCENT, marker="o" if len(own) < 5 else None)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
        charts.append(_svg(axes, f"Weight against {name}"))
    return charts


def gravity_map(regions: pd.DataFrame) -> Markup | None:
    placed = regions.dropna(subset=["lat", "lon"])
    if placed.empty:
        return None
    axes, largest = _axes("Longitude", "Latitude", (5.6, 4.4)), placed["share"].max()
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
