"""The regret curves, as one picture."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from benchmarks.store import Store
from benchmarks.tables.results import Results

COLUMNS = 4
COLOURS = {
    "auto": "#000000",
    "random": "#999999",
    "optuna-tpe": "#56b4e9",
    "optuna-gp": "#0072b2",
    "botorch": "#d55e00",
    "ax": "#e69f00",
    "baybe": "#009e73",
}


def draw(store: Store, path: Path) -> None:
    """Median regret of the best point tried, by its true value, against evaluations."""
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    results = Results(store, "peers")
    names = [problem for problem in results.runs if results.has(problem, "random")]
    rows = max(math.ceil(len(names) / COLUMNS), 1)
    figure = Figure(figsize=(2.8 * COLUMNS, 2.1 * rows + 0.7), layout="constrained")
    lines = {}
    for place, problem in enumerate(names, 1):
        axes = figure.add_subplot(rows, COLUMNS, place, title=problem, yscale="log")
        axes.spines[["top", "right"]].set_visible(False)
        regret = results.regret(problem)
        for name, runs in results.runs[problem].items():
            curve = np.median(regret([run["best"] for run in runs]), axis=0)
            width = 2.2 if name == "auto" else 1.2
            (lines[name],) = axes.plot(runs[0]["evaluations"], curve, c=COLOURS[name], lw=width)
        if np.diff(np.log10(axes.get_ylim())) > 1:
            axes.yaxis.set_minor_formatter(NullFormatter())
    figure.supxlabel("evaluations")
    figure.supylabel("median regret")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=7, frameon=False)
    # Text as text keeps an SVG small, and a fixed salt and no date keep it the same between runs.
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "boflow"}):
        figure.savefig(path, dpi=90, metadata={"Date": None})
