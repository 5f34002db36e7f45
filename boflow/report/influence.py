"""Which parameters matter, for each objective and each outcome that has a limit."""

from __future__ import annotations

from bo_campaign.wording import show
from bo_core.problem.parameters import MISSING
from bo_core.records import as_scalar
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Note, Section
from boflow.report.parallel import parallel_coordinates
from boflow.report.slices import Neighbourhood
from boflow.report.study import Quantity, Study

MAX_QUANTITIES = 6
MAX_BARS = 20
MAX_SLICES = 12


def influence(study: Study) -> Section | None:
    varied = [name for name in study.parameters if name not in study.unvaried]
    pick = study.star or study.answer.recommended
    blocks: list[Block] = []
    if study.ready and pick:
        around = Neighbourhood(study, pick.params)
        for quantity in study.quantities[:MAX_QUANTITIES]:
            blocks += _of(study, quantity, around)
        varied.sort(key=lambda name: -max(shares[name] for shares in study.importance.values()))
    if chart := parallel_coordinates(study, varied):
        blocks.insert(0, chart)
    if blocks and study.unvaried:
        blocks.insert(0, _never_varied(study))
    return Section("Which settings matter", blocks) if blocks else None


def _never_varied(study: Study) -> Note:
    parts = [
        f"{name} ({'never applied' if value is MISSING else 'always ' + show(as_scalar(value))})"
        for name, value in study.unvaried.items()
    ]
    whose = "its" if len(parts) == 1 else "their"
    text = f"Never varied: {', '.join(parts)}. The results say nothing of {whose} influence."
    return Note(text, "caution")


def _of(study: Study, quantity: Quantity, around: Neighbourhood) -> list[Block]:
    shares = study.importance[quantity.label]
    ranked = sorted(shares, key=lambda name: (name in study.unvaried, -shares[name]))
    if not (leaders := [f"{n} ({shares[n]:.0%})" for n in ranked[:2] if shares[n] >= 0.005]):
        return []
    text = f"{quantity.label} depends most on {' and '.join(leaders)}."
    if quantity.objective and study.goal.is_exact(quantity.objective.formula):
        return [Note(f"By its formula, {text}", "heading")]
    text = f"According to the model, {text}"
    movable = [name for name in ranked if name in around.centre and name not in study.unvaried]
    # The two that matter most, and if either is a choice, also the two foremost quantities.
    numeric = [name for name in movable if study.parameters[name].numeric]
    planes = dict.fromkeys(tuple(names[:2]) for names in (movable, numeric) if len(names) > 1)
    maps = [chart for plane in planes if (chart := around.map(quantity, *plane))]
    bars = _bars(study, quantity.label, ranked[:MAX_BARS], beside_map=len(maps) == 1)
    slices = around.slices(quantity, movable[:MAX_SLICES])
    legend = [Note(around.explanation(quantity))] if slices else []
    return [Note(text, "heading"), bars, *maps, *legend, *slices]


def _bars(study: Study, label: str, ranked: list[str], beside_map: bool) -> Chart:
    names = ranked[::-1]
    values = [study.importance[label][name] for name in names]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "y": list(range(len(values))),
        "width": 0.55,
        "text": [
            "Never varied" if name in study.unvaried else f"{value:.0%}"
            for name, value in zip(names, values, strict=True)
        ],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": plots.BLUE},
    }
    x = plots.axis("share of the variation", tickformat=".0%", range=[0, 1.12 * max(values)])
    y = plots.labelled_axis("", names, ticklabelstandoff=6)
    figure = plots.figure([bars], x, y, 360 if beside_map else 60 + 30 * len(values), legend=False)
    caption = "Over the whole of the allowed ranges."
    return Chart(f"Influence on {label}", figure, caption, 3 if beside_map else 6)
