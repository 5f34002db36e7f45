"""Whether to trust the model: how it predicts results that it has not seen, and its chains."""

from __future__ import annotations

from bo_core.analysis.skill import Skill
from bo_core.records import Estimate
from boflow.api.values import CANNOT_TELL, Trial, counted, show
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Note, Section, TableBlock
from boflow.report.study import Study

MAX_POINTS = 400
SETTLED_R_HAT = 1.2
LEAST_ACCEPTANCE = 0.05
Check = tuple[Trial, float, Estimate]


def trust(study: Study) -> Section | None:
    title, sources = "Can the model be trusted?", _sources(study)
    if not study.ready:
        return Section(title, sources) if sources else None
    text = "Each result was hidden in turn, and the model predicted it from all the others."
    blocks: list[Block] = [*sources, Note(text)]
    more: list[Block] = [_chain_health(study)]
    shown = study.analysis.shows_effect()
    for outcome, predictions in study.analysis.leave_one_out().items():
        checks = [
            (study.results[index], study.results[index].outcomes[outcome], estimate)
            for index, estimate in predictions
        ]
        if checks:
            blocks += [
                verdict(outcome, checks, study.enough, shown[outcome]),
                *_charts(study, outcome, checks),
            ]
    more += [
        _theta(outcome, theta) for outcome, theta in study.analysis.model.theta.items() if theta
    ]
    if diagnostics := study.analysis.model.diagnostics:
        names = list(dict.fromkeys(name for figures in diagnostics.values() for name in figures))
        rows = [
            [outcome, *(show(figures.get(name), 3) for name in names)]
            for outcome, figures in diagnostics.items()
        ]
        more.append(TableBlock(["Outcome", *names], rows))
    return Section(title, blocks, "The model's inner workings", more)


def _sources(study: Study) -> list[Block]:
    """How far each source of `learn_from`, and each cheap level, has been borne out."""
    notes: list[Block] = []
    for each in study.analysis.trust():
        kind = "cheap level" if each.is_level else "source"
        text = f"The {kind} {each.source} ({counted(each.results, 'result')} for {each.outcome}) "
        text += f"{each.words}."
        if (agreement := each.agreement) is not None:
            text += (
                f" Its agreement is {agreement.value:.2f} (95% interval: {agreement.low:.2f} to "
                f"{agreement.high:.2f}), where 1 is full and 0 is none."
            )
        notes.append(Note(text))
    return notes


def verdict(outcome: str, checks: list[Check], enough: int, shows_effect: bool = True) -> Note:
    skill = Skill.of([check[1] for check in checks], [check[2] for check in checks], shows_effect)
    coverage = (
        f"{skill.inside} of {skill.count} results ({skill.inside / skill.count:.0%}) fell inside "
        "its 95% intervals"
    )
    if skill.count < enough:
        return Note(f"{outcome}: too few results to judge. So far, {coverage}.", "caution")
    if skill.agreement is None:
        return Note(f"{outcome}: the results do not vary, so there is nothing to learn.", "caution")
    if skill.has_detail:
        words = "the model tells good settings from bad ones well"
    elif skill.has_trend:
        words = "the model has caught the broad trend, but not the detail"
    else:
        words = f"{CANNOT_TELL}, so rely on what was measured"
    honesty = (
        "it is surer than it should be" if skill.overconfident else "the intervals can be believed"
    )
    text = f"{outcome}: {words}. It typically misses by {show(skill.miss, 2)}. "
    text += f"In all, {coverage}, so {honesty}."
    return Note(text, "good" if skill.has_trend and not skill.overconfident else "caution")


def _charts(study: Study, outcome: str, checks: list[Check]) -> list[Chart]:
    checks = plots.spread(checks, MAX_POINTS)
    values = [measured for _, measured, _ in checks]
    ends = [min(values), max(values)]
    against = [plots.line(ends, ends, "perfect", plots.GREY, dash="dot", width=1.5)]
    misses = [
        plots.line(
            [checks[0][0].id, checks[-1][0].id],
            [0, 0],
            "perfect",
            plots.GREY,
            dash="dot",
            width=1.5,
        )
    ]
    for hit, name, color in (
        (True, "inside its interval", plots.BLUE),
        (False, "outside", plots.RED),
    ):
        group = [c for c in checks if (c[2].low <= c[1] <= c[2].high) == hit]
        tips = plots.tips(study.summary(trial) for trial, _, _ in group)
        bars = plots.whiskers(
            [c[2] for c in group], "rgba(37,99,201,0.25)" if hit else "rgba(201,55,44,0.3)"
        )
        x, y = [c[1] for c in group], [c[2].value for c in group]
        against.append(plots.dots(x, y, name, color, error_y=bars, **tips))
        errors = [c[2].value - c[1] for c in group]
        misses.append(
            plots.dots([c[0].id for c in group], errors, name, color, error_y=bars, **tips)
        )
    x_axis = plots.value_axis(f"measured {study.titled(outcome)}", values)
    y_axis = plots.value_axis(f"predicted {study.titled(outcome)}", values)
    if "type" not in y_axis:  # the widest bars would squeeze the dots together
        y_axis.setdefault("range", plots.span([*values, *(c[2].value for c in checks)], 0.12))
    trial_axis = plots.counting_axis("trial", checks[-1][0].id)
    miss_axis = plots.value_axis("predicted − measured", [c[2].value - c[1] for c in checks])
    return [
        Chart(
            f"Predicted against measured {outcome}",
            plots.figure(against, x_axis, y_axis),
            "The closer the dots are to the dotted line, the better the predictions.",
        ),
        Chart(
            "How far off each prediction was",
            plots.figure(misses, trial_axis, miss_axis),
            "About 19 bars in 20 should reach the dotted line.",
        ),
    ]


def _chain_health(study: Study) -> Note:
    model = study.analysis.model
    chains = [figures for figures in model.diagnostics.values() if "r_hat" in figures]
    if not chains:
        return Note(f"The model ({model.name}) uses one best fit of its own settings, θ.")
    r_hat = max(figures["r_hat"] for figures in chains)
    acceptance = min(figures.get("acceptance", 1.0) for figures in chains)
    text = (
        f"The model ({model.name}) averages over many plausible values of its own settings, θ, "
        f"found by random walks. Their drift is R̂ = {r_hat:.2f}, where 1 is none, "
        f"and they took {acceptance:.0%} of their steps. "
    )
    if r_hat <= SETTLED_R_HAT and acceptance >= LEAST_ACCEPTANCE:
        return Note(text + "That is healthy.", "good")
    return Note(
        text + "They have not fully settled; `model: {steps: …}` lengthens them.", "caution"
    )


def _theta(outcome: str, theta: dict[str, Estimate]) -> Chart:
    """Scales span decades and go on a log axis; what can be negative is given in words."""
    scales = {name: e for name, e in theta.items() if e.low > 0 and name != "mean"}
    others = [
        f"{n}: {show(e.low, 2)} to {show(e.high, 2)}." for n, e in theta.items() if n not in scales
    ]
    estimates = list(scales.values())[::-1]
    trace = plots.dots(
        [e.value for e in estimates],
        list(range(len(estimates))),
        "median",
        error_x=plots.whiskers(estimates, plots.BLUE),
        hoverinfo="x",
    )
    x, y = (
        plots.axis("median and 95% interval", type="log", dtick=1),
        plots.labelled_axis("", list(scales)[::-1]),
    )
    caption = " ".join(["A short length-scale means that small changes matter.", *others])
    figure = plots.figure([trace], x, y, 70 + 26 * len(scales), legend=False)
    return Chart(f"Posterior of θ for {outcome}", figure, caption, width=6)
