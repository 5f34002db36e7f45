"""`b3o`: one trial for each peak of the acquisition (Nguyen et al., 2016)."""

from __future__ import annotations

from collections.abc import Iterator

from bo_core.acquisition.pointwise import acquisition, believing, jitter
from bo_core.search.peaks import Landscape, Peak
from bo_core.strategies.context import Choice, Context
from bo_core.strategies.liar import lying


def propose(context: Context, count: int) -> Iterator[Choice]:
    options, name = context.options, context.options["acquisition"]
    j = jitter(name, options["j"], width=2.0)
    posterior = context.thinned(options["s"]).condition(context.pending)
    score = acquisition(believing(context.outlook(posterior), context.pending), name, j)
    if len(context.maximiser.candidates):
        peaks = Landscape(context.maximiser, score).peaks(options["c"], options["ascent"], count)
        for peak in _kept(context, peaks):
            yield Choice(peak.x, f"a peak of the acquisition, with {peak.weight:.0%} of its weight")
    if (missing := min(options["min_size"], count) - len(context.chosen)) > 0:
        yield from lying(context, missing, name, j)


def _kept(context: Context, peaks: list[Peak]) -> Iterator[Peak]:
    options, available, total = context.options, context.available, 0.0
    for peak in peaks:
        if peak.weight < options["min_weight"] or total >= options["keep_weight"]:
            return
        total += peak.weight
        if available.distances(peak.x[None], available.used).min() >= options["min_distance"]:
            yield peak
