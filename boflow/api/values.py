"""The values that pass the front door, its errors, and the words for numbers. None has a ledger."""

from bo_campaign.answers.best import Best
from bo_campaign.answers.doubts import CANNOT_TELL, no_effect
from bo_campaign.answers.judging import Leader
from bo_campaign.answers.predictions import Prediction
from bo_campaign.answers.progress import best_by_batch, best_so_far
from bo_campaign.answers.trade_offs import TIE_BREAK, Weights, checked_weights, shortfalls
from bo_campaign.answers.window import OperatingWindow
from bo_campaign.config.document import Document, FileFault, LocatedError
from bo_campaign.config.sections import format_duration
from bo_campaign.errors import CampaignError, LedgerDamaged, Outdated
from bo_campaign.findings import FaultKind, Finding, TableError
from bo_campaign.lab.assignments import read_amount, trial_ids
from bo_campaign.lab.bench import SheetRequest, Suggestion
from bo_campaign.lab.writing import FORMATS as SHEET_FORMATS
from bo_campaign.ledger.export import curve_json, json_safe, timestamp
from bo_campaign.ledger.restoring import Restoration
from bo_campaign.record.changes import Change, Changes
from bo_campaign.record.operations import positive
from bo_campaign.record.trial import CurveStep, Operation, Trial
from bo_campaign.remedies import Mend
from bo_campaign.running.display import Display, Overview
from bo_campaign.running.ending import EndReason
from bo_campaign.sheets.layout import Layout
from bo_campaign.sheets.sheet import ReadingOptions
from bo_campaign.tables.cells import MAX_BYTES as MAX_TABLE_BYTES
from bo_campaign.tables.cells import text_of
from bo_campaign.tables.numbers import readings
from bo_campaign.text import as_csv
from bo_campaign.wording import (
    counted,
    goal_values,
    show,
    show_estimate,
    show_gains,
    show_interval,
    show_pairs,
    show_range,
    show_result,
    show_runs,
    show_verdict,
    with_unit,
)

__all__ = [
    "CANNOT_TELL",
    "MAX_TABLE_BYTES",
    "SHEET_FORMATS",
    "TIE_BREAK",
    "Best",
    "CampaignError",
    "Change",
    "Changes",
    "CurveStep",
    "Display",
    "Document",
    "EndReason",
    "FaultKind",
    "FileFault",
    "Finding",
    "Layout",
    "Leader",
    "LedgerDamaged",
    "LocatedError",
    "Mend",
    "OperatingWindow",
    "Operation",
    "Outdated",
    "Overview",
    "Prediction",
    "ReadingOptions",
    "Restoration",
    "SheetRequest",
    "Suggestion",
    "TableError",
    "Trial",
    "Weights",
    "as_csv",
    "best_by_batch",
    "best_so_far",
    "checked_weights",
    "counted",
    "curve_json",
    "format_duration",
    "goal_values",
    "json_safe",
    "no_effect",
    "positive",
    "read_amount",
    "readings",
    "shortfalls",
    "show",
    "show_estimate",
    "show_gains",
    "show_interval",
    "show_pairs",
    "show_range",
    "show_result",
    "show_runs",
    "show_verdict",
    "text_of",
    "timestamp",
    "trial_ids",
    "with_unit",
]
