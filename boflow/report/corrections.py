"""The corrections and the edits of the goal that bear on the answer."""

from __future__ import annotations

from datetime import datetime

from boflow.report.blocks import Note, Section, TableBlock
from boflow.report.study import Study

MAX_ROWS = 100


def corrections(study: Study) -> Section | None:
    runs = {run for leader in study.answer.leaders for run in leader.runs}
    rows = [
        [f"{datetime.fromtimestamp(one.time):%Y-%m-%d %H:%M}", one.who or "–", line, one.why or "–"]
        for one in study.campaign.changes_behind(runs | {trial.id for trial in study.front})
        for line in one.details()
    ]
    if not rows:
        return None
    note = Note(
        "These results were corrected, or the goal was changed with results in hand. "
        "Without that, the answer might be another.",
        "caution",
    )
    caption = f"The last {MAX_ROWS} are shown." if len(rows) > MAX_ROWS else ""
    table = TableBlock(["When", "Who", "What changed", "Why"], rows[-MAX_ROWS:], caption)
    return Section("Changes that bear on the answer", [note, table])
