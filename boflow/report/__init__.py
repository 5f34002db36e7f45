"""One offline HTML page on a campaign, for a reader who knows no statistics."""

from __future__ import annotations

import os
from datetime import datetime
from pathlib import Path

import jinja2
from plotly.offline import get_plotlyjs

from bo_campaign.campaign import Campaign
from bo_campaign.text import write_whole
from bo_campaign.tracking import REPORT_NAME
from bo_campaign.wording import counted, show
from bo_core.errors import InputError
from boflow.report import influence, results, trust
from boflow.report.study import Study


def render(campaign: Campaign) -> str:
    study = Study(campaign)
    sections = [
        results.trade_offs(study),
        results.progress(study),
        trust.trust(study),
        influence.influence(study),
        results.failures(study),
        results.all_trials(study),
    ]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(show=show, counted=counted)
    return environment.get_template("page.html").render(
        study=study,
        answer=results.answer(study),
        sections=[section for section in sections if section],
        written=datetime.now().strftime("%Y-%m-%d %H:%M"),
        plotly=get_plotlyjs(),
    )


def write_report(campaign: Campaign, out: Path | None = None) -> Path:
    """Write the page, and attach it to the campaign's MLflow run."""
    out = out or Path(campaign.document.name).with_name(f"{campaign.path.stem}-report.html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the report is a web page. Give a name that ends in .html.")
    is_tracked = bool(campaign.ledger.revisions())
    if is_tracked:
        campaign.mirror.start()  # It loads MLflow while the page is made.
    page = render(campaign)
    _write(out, page)
    if is_tracked and os.access(campaign.state, os.W_OK):
        _write(campaign.state / REPORT_NAME, page)
    return out


def _write(path: Path, page: str) -> None:
    try:
        write_whole(path, page.encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Use --out.") from None
