"""How high or low each batch or lot reads, as the model has learnt it."""

from __future__ import annotations

from itertools import groupby

from bo_core.analysis.estimates import Offset
from boflow.api.values import counted, show
from boflow.report import plots
from boflow.report.blocks import Block, Chart, Note, Section
from boflow.report.study import Study

MAX_CHARTS = 6
MAX_LEVELS = 60
MAX_NAMED = 6


def block_offsets(study: Study) -> Section | None:
    found = sorted(study.analysis.offsets(), key=lambda one: (one.outcome, one.block))
    groups = [list(group) for _, group in groupby(found, lambda one: (one.outcome, one.block))]
    # With one result a level, an offset is just that result's noise.
    groups = [g for g in groups if len(g) > 1 and any(one.results > 1 for one in g)][:MAX_CHARTS]
    if not groups:
        return None
    blocks: list[Block] = [_verdict(study, group) for group in groups]
    blocks += [_chart(study, group[-MAX_LEVELS:], len(groups)) for group in groups]
    return Section("Do the batches read alike?", blocks)


def _verdict(study: Study, offsets: list[Offset]) -> Note:
    outcome, block = offsets[0].outcome, offsets[0].block
    clear = [one for one in offsets if not one.estimate.low <= 0 <= one.estimate.high]
    if not clear:
        return Note(f"{outcome}: no {block} clearly reads high or low.")
    unit = f" {study.unit(outcome)}".rstrip()
    parts = [
        f"{block} {one.level} reads {show(abs(one.estimate.value), 2)}{unit} "
        + ("high" if one.estimate.value > 0 else "low")
        for one in clear[:MAX_NAMED]
    ]
    more = f", and so on for {len(clear) - MAX_NAMED} more" if len(clear) > MAX_NAMED else ""
    text = f"{outcome}: {', '.join(parts)}{more}. Estimates are for a typical future {block}."
    return Note(text, "caution")


def _chart(study: Study, offsets: list[Offset], charts: int) -> Chart:
    outcome, block, places = offsets[0].outcome, offsets[0].block, list(range(len(offsets)))
    estimates = [one.estimate for one in offsets]
    tips = plots.tips([f"{block} {one.level}", counted(one.results, "result")] for one in offsets)
    traces = [
        plots.line(
            [-0.5, len(offsets) - 0.5], [0, 0], "typical", plots.GREY, dash="dot", width=1.5
        ),
        plots.dots(
            places,
            [estimate.value for estimate in estimates],
            "offset",
            error_y=plots.whiskers(estimates, plots.BLUE),
            **tips,
        ),
    ]
    x = plots.labelled_axis(block, [show(one.level) for one in offsets])
    figure = plots.figure(traces, x, plots.axis(study.titled(outcome)), 260, legend=False)
    caption = "Each with its 95% interval. Controls and repeats narrow them."
    return Chart(f"Offset of {outcome}, by {block}", figure, caption, 3 if charts > 1 else 6)
