"""Plotly figures as plain data, in the report's one style."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from bo_core.records import Estimate, side_of
from boflow.api.values import json_safe

INK, GREY, GRID = "#1d2733", "#9aa7b4", "#e9edf1"
BLUE, BAND, GREEN, RED, GOLD = "#2563c9", "rgba(37,99,201,0.14)", "#12805c", "#c9372c", "#f5a700"
Trace = dict[str, Any]
Figure = dict[str, Any]
_Item = TypeVar("_Item")


def plain(text: object, limit: int = 70) -> str:
    """Plotly reads tags in any label, so users' text is escaped."""
    words = str(text)
    return html.escape(words if len(words) <= limit else words[: limit - 1] + "…", quote=False)


def spread(items: Sequence[_Item], most: int) -> list[_Item]:
    """All of `items`, or `most` of them at even spaces, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(index)] for index in np.linspace(0, len(items) - 1, most)]


def tips(entries: Iterable[Sequence[str]]) -> dict[str, Any]:
    return {"hoverinfo": "text", "hovertext": ["<br>".join(map(plain, e)) for e in entries]}


def dots(x: Sequence[Any], y: Sequence[Any], name: str, color: str = BLUE, **more: Any) -> Trace:
    size = 7 if len(x) < 300 else 4
    marker = {"color": color, "size": size, "opacity": 0.75, **more.pop("marker", {})}
    return {"x": list(x), "y": list(y), "name": name, "mode": "markers", "marker": marker, **more}


def symbols(x: Sequence[Any], y: Sequence[float]) -> dict[str, list[str]]:
    """For a marker: a result such as `<5` is a triangle at its limit, which points beyond it."""
    upright = {-1: "triangle-down", 1: "triangle-up"}
    sideways = {-1: "triangle-left", 1: "triangle-right"}
    shapes = [
        upright.get(side_of(up)) or sideways.get(side_of(across), "circle")
        for across, up in zip(x, y, strict=True)
    ]
    return {"symbol": shapes} if set(shapes) - {"circle"} else {}


def star(x: Any, y: Any, name: str = "best setting", size: int = 15) -> Trace:
    marker = {"symbol": "star", "size": size, "opacity": 1, "line": {"color": INK, "width": 1}}
    return dots([x], [y], name, GOLD, marker=marker, hoverinfo="name", cliponaxis=False)


def line(x: Sequence[Any], y: Sequence[Any], name: str, color: str = BLUE, **style: Any) -> Trace:
    pen = {"color": color, "width": 2.5, **style}
    return {"x": list(x), "y": list(y), "name": name, "mode": "lines", "line": pen}


def band(x: Sequence[Any], estimates: Sequence[Estimate]) -> Trace:
    outline = [e.high for e in estimates] + [e.low for e in reversed(estimates)]
    edge = line([*x, *reversed(x)], outline, "95% interval", width=0)
    return edge | {"fill": "toself", "fillcolor": BAND, "hoverinfo": "skip"}


def whiskers(estimates: Sequence[Estimate], color: str = "rgba(37,99,201,0.3)") -> dict[str, Any]:
    return {
        "array": [e.high - e.value for e in estimates],
        "arrayminus": [e.value - e.low for e in estimates],
        "symmetric": False,
        "color": color,
        "thickness": 1.5,
        "width": 0,
    }


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": plain(title, 48), "standoff": 8},
        "gridcolor": GRID,
        "zeroline": False,
        "automargin": True,
        "exponentformat": "power",
        **more,
    }


def counting_axis(title: str, largest: int) -> dict[str, Any]:
    return axis(title, showgrid=False, **({"dtick": 1} if largest < 12 else {}))


def labelled_axis(title: str, labels: Sequence[object], **more: Any) -> dict[str, Any]:
    """Positions 0, 1, … with names, because Plotly would guess at labels that look like numbers."""
    ticks = {"tickvals": list(range(len(labels))), "ticktext": [plain(t, 26) for t in labels]}
    return axis(title, **{"range": [-0.6, len(labels) - 0.4], "showgrid": False, **ticks, **more})


def spans_decades(values: Sequence[float]) -> bool:
    """Whether the values are positive, and crowd at the low end of a wide range."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(low > 0 and 30 * low < high < 1e9 * low and middle - low < 0.15 * (high - low))


def value_axis(
    title: str, values: Sequence[float], including: Sequence[float] = ()
) -> dict[str, Any]:
    """A scale on which one wild result does not flatten all the others.

    With `including`, its range is fixed to those numbers and the values.
    """
    usual = list(values)
    if len(values) >= 4 and spans_decades(values):
        decades = np.log10([*values, *(value for value in including if value > 0)]).tolist()
        ticks = 1 if max(values) > 300 * min(values) else "D2"
        fixed = {"range": span(decades, 0.08)} if including else {}
        return axis(f"{title} (log scale)", type="log", dtick=ticks, **fixed)
    if len(values) >= 4:
        first, third = np.quantile(values, [0.25, 0.75])
        if reach := 30 * (third - first):
            usual = [value for value in values if first - reach <= value <= third + reach]
    if len(usual) < len(values):
        title = f"{title} ({len(values) - len(usual):,} off the scale)"
    elif not including:
        return axis(title)
    return axis(title, range=span([*usual, *including], 0.08))


def span(values: Sequence[float], margin: float) -> list[float] | None:
    """The range of `values`, widened on each side by the share `margin`."""
    low, high = min(values), max(values)
    return [low - margin * (high - low), high + margin * (high - low)] if low < high else None


def figure(
    traces: Sequence[Trace],
    x: dict[str, Any],
    y: dict[str, Any],
    height: int = 310,
    legend: bool = True,
    **more: Any,
) -> Figure:
    layout = {
        "height": height,
        "margin": {"l": 10, "r": 14, "t": 30 if legend else 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#4a5868"},
        "showlegend": legend,
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "hovermode": "closest",
        "hoverlabel": {"align": "left"},
        "xaxis": x,
        "yaxis": y,
        **more,
    }
    return json_safe({"data": [trace for trace in traces if trace["x"]], "layout": layout})
