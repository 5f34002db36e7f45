"""One offline HTML page on a campaign, for a reader who knows no statistics."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from bo_core.errors import InputError
from boflow.api import Campaign
from boflow.api.system import write_whole
from boflow.api.values import Weights, checked_weights, counted, show
from boflow.report.controls import control_drift
from boflow.report.corrections import corrections
from boflow.report.curves import learning_curves
from boflow.report.headline import headline
from boflow.report.influence import influence
from boflow.report.offsets import block_offsets
from boflow.report.progress import progress
from boflow.report.study import Study
from boflow.report.tables import all_trials, failures
from boflow.report.trade_offs import pareto_front
from boflow.report.trust import trust
from boflow.report.window import operating_window

# What a decision needs comes first, and the diagnostics after it.
SECTIONS = (
    headline,
    corrections,
    operating_window,
    pareto_front,
    influence,
    learning_curves,
    progress,
    block_offsets,
    control_drift,
    trust,
    failures,
    all_trials,
)


def render(campaign: Campaign, weights: Weights | None = None) -> str:
    study = Study(campaign, checked_weights(campaign.goal, weights))

    def masked(value: object) -> object:
        """All text of the page passes here. The charts and their library are markup."""
        return (
            campaign.mask(value)
            if isinstance(value, str) and not isinstance(value, Markup)
            else value
        )

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=masked,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters.update(show=show, counted=counted)
    return environment.get_template("page.html").render(
        study=study,
        sections=[section for make in SECTIONS if (section := make(study))],
        written=datetime.now().strftime("%Y-%m-%d %H:%M"),
        plotly=get_plotlyjs(),
    )


def write_report(
    campaign: Campaign, out: Path | None = None, weights: Weights | None = None
) -> Path:
    """Write the page, and attach it to the campaign's MLflow run."""
    out = out or Path(campaign.document.name).with_name(f"{campaign.path.stem}-report.html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the report is a web page. Give a name that ends in .html.")
    page = render(campaign, weights)
    try:
        write_whole(out, page.encode())
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Use --out.") from None
    campaign.attach_report(page)
    return out
