"""Which parameters matter, for each objective and each outcome that has a limit."""

from __future__ import annotations

from bo_core.analysis.importance import Effects
from bo_core.problem.parameters import MISSING
from bo_core.records import Estimate, as_scalar
from boflow.api.values import no_effect, show
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Note, Section
from boflow.report.parallel import parallel_coordinates
from boflow.report.slices import Neighbourhood
from boflow.report.study import Quantity, Study

MAX_QUANTITIES = 6
MAX_BARS = 20
MAX_SLICES = 12
MAX_INTERACTIONS = 2


def influence(study: Study) -> Section | None:
    varied = [name for name in study.parameters if name not in study.unvaried]
    pick = study.star or study.answer.recommended
    blocks: list[Block] = []
    if study.ready and pick:
        around = Neighbourhood(study, pick.params)
        for quantity in study.quantities[:MAX_QUANTITIES]:
            blocks += _of(study, quantity, around)
        varied.sort(key=lambda name: -max(study.shares(label)[name] for label in study.effects))
    if chart := parallel_coordinates(study, varied):
        blocks.insert(0, chart)
    if blocks and study.unvaried.keys() - study.goal.full_level.keys():
        blocks.insert(0, _never_varied(study))
    return Section("Which settings matter", blocks) if blocks else None


def _never_varied(study: Study) -> Note:
    parts = [
        f"{name} ({'never applied' if value is MISSING else 'always ' + show(as_scalar(value))})"
        for name, value in study.unvaried.items()
        if name not in study.goal.full_level
    ]
    whose = "its" if len(parts) == 1 else "their"
    text = f"Never varied: {', '.join(parts)}. The results say nothing of {whose} influence."
    return Note(text, "caution")


def _of(study: Study, quantity: Quantity, around: Neighbourhood) -> list[Block]:
    label, effects = quantity.label, study.effects[quantity.label]
    shares = study.shares(label)
    ranked = sorted(shares, key=lambda name: (name in study.unvaried, -shares[name]))
    if quantity.objective and study.goal.is_exact(quantity.objective.formula):
        leaders = [f"{name} ({shares[name]:.0%})" for name in ranked[:2] if shares[name] >= 0.005]
        text = f"By its formula, {label} depends most on {' and '.join(leaders)}."
        return [Note(text, "heading")] if leaders else []
    if not effects.shown:
        return [Note(no_effect(label), "heading")]
    text = _claims(label, effects)
    movable = [name for name in ranked if name in around.centre and name not in study.unvaried]
    # The two that matter most, and if either is a choice, also the two foremost quantities.
    numeric = [name for name in movable if study.parameters[name].numeric]
    pairs = [(one.first, one.second) for one in effects.interactions[:MAX_INTERACTIONS]]
    wanted = [*map(list, pairs), movable[:2], numeric[:2]]
    planes = dict.fromkeys(
        tuple(name for name in movable if name in pair)
        for pair in wanted
        if len(set(pair) & set(movable)) == 2
    )
    maps = [chart for plane in planes if (chart := around.map(quantity, *plane))]
    bars = _bars(study, quantity.label, ranked[:MAX_BARS], beside_map=len(maps) == 1)
    slices = around.slices(quantity, movable[:MAX_SLICES])
    legend = [Note(around.explanation(quantity))] if slices else []
    return [Note(text, "heading"), bars, *maps, *legend, *slices]


def _share(share: Estimate) -> str:
    return f"{share.value:.0%}, likely {share.low:.0%} to {share.high:.0%}"


def _claims(label: str, effects: Effects) -> str:
    """Only the ranking that the intervals bear out, and the interactions."""
    leaders = [f"{name} ({_share(effects.shares[name])})" for name in effects.ranked[:2]]
    if leaders:
        text = f"According to the model, {label} depends most on {', and then on '.join(leaders)}."
    else:
        text = f"The settings affect {label}, but the results cannot yet tell which matters most."
    for one in effects.interactions[:MAX_INTERACTIONS]:
        text += f" The effect of {one.first} depends on {one.second}: they interact."
    return text


def _bars(study: Study, label: str, ranked: list[str], beside_map: bool) -> Chart:
    names = ranked[::-1]
    shares = [study.effects[label].shares.get(name, Estimate(0, 0, 0)) for name in names]
    values = [share.value for share in shares]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "y": list(range(len(values))),
        "width": 0.55,
        "error_x": plots.whiskers(shares, plots.INK),
        "text": ["Never varied" if name in study.unvaried else "" for name in names],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": "#8fb1e8"},
    }
    x = plots.axis(
        "share of the variation",
        tickformat=".0%",
        range=[0, 1.05 * max(share.high for share in shares)],
    )
    y = plots.labelled_axis("", names, ticklabelstandoff=6)
    figure = plots.figure([bars], x, y, 360 if beside_map else 60 + 30 * len(values), legend=False)
    caption = "Over the whole of the allowed ranges. The lines are 95% intervals."
    return Chart(f"Influence on {label}", figure, caption, 3 if beside_map else 6)
