"""The look of the charts, and their way from matplotlib to inline SVG.

Their text stays text, so the browser draws it and it can be searched.
"""

import functools
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

INK = "#27313d"
TEAL = "#0b6e8a"
PALE_TEAL = "#a9cfdb"
ORANGE = "#c2571a"
GREEN = "#5d7f2b"
PURPLE = "#7d54a3"
CRIMSON = "#a3345b"
GREY = "#6b7683"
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
THOUSANDS = ticker.FuncFormatter(
    lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}"
)


@contextmanager
def chart_style() -> Iterator[None]:
    """Charts are made inside this, which leaves a caller's own matplotlib settings alone."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser supplies the glyphs that matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph")
        yield


def new_axes(*, x_label: str, y_label: str, size: tuple[float, float] = (5.6, 3.1)) -> Any:
    axes = Figure(size, layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.yaxis.set_major_formatter(THOUSANDS)
    return axes


def to_svg(axes: Any, description: str) -> Markup:
    """`description` is what a screen reader says of the chart."""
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
    """One figure of each kind is reused, because building and laying one out takes most time."""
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


def dated_axes(kind: str) -> Any:
    """Empty axes of units against dates. They hold until the next call for the same kind."""
    axes = _dated_figure(kind)
    for drawn in (*axes.lines, *axes.collections, *axes.figure.legends):
        drawn.remove()
    axes.relim()
    axes.autoscale()
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return axes


def dated_svg(axes: Any, description: str, legend_columns: int = 3) -> Markup:
    axes.set_ylim(bottom=min(axes.dataLim.y0 * 1.05, 0))
    axes.figure.legend(
        loc="upper left", ncols=legend_columns, fontsize=9, columnspacing=1, labelspacing=0.3
    )
    return to_svg(axes, description)
