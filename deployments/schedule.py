"""What the user asks of a deployment, checked before any server is started."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from tzlocal import get_localzone_name

from bo_campaign.campaign import Campaign
from bo_campaign.config.sections import format_duration, parse_duration
from bo_core.errors import InputError, suggest
from flows.assignment import open_runnable


@dataclass(frozen=True)
class Step:
    """How far one run advances a campaign. With neither limit, by one batch."""

    batches: int | None = None
    time: str | None = None

    def __post_init__(self) -> None:
        if self.time is not None:
            _duration("--time", self.time)

    def parameters(self, campaign: Campaign) -> dict[str, Any]:
        return {"file": str(campaign.path), "batches": self.batches, "time": self.time}


@dataclass(frozen=True)
class Schedule:
    """With neither `cron` nor `every`, a deployment runs only when triggered."""

    cron: str | None = None
    every: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.cron is not None and self.every is not None:
            raise InputError("Give --cron or --every, not both.")
        if self.every is not None and _duration("--every", self.every) < 1:
            raise InputError("--every must be at least 1s.")
        if self.timezone is not None and not _is_timezone(self.timezone):
            hint = suggest(self.timezone, sorted(available_timezones()))
            raise InputError(f"--timezone: there is no time zone '{self.timezone}'. {hint}")

    @property
    def zone(self) -> str:
        """Cron means the local time, as it does in a crontab."""
        try:
            return self.timezone or get_localzone_name() or "UTC"
        except ZoneInfoNotFoundError as error:
            raise InputError(
                f"The local time zone is unclear ({error}). Give --timezone."
            ) from None

    def for_prefect(self) -> list[Any]:
        from prefect.client.schemas.schedules import CronSchedule
        from prefect.schedules import Cron, Interval

        if self.every is not None:
            return [Interval(parse_duration(self.every))]
        if self.cron is None:
            return []
        try:
            CronSchedule(cron=self.cron)
        except ValueError:
            raise InputError(
                f"--cron: '{self.cron}' is not a cron line. Give minute, hour, day, month and "
                "weekday in quotes, like '0 22 * * 1-5'."
            ) from None
        return [Cron(self.cron, timezone=self.zone)]

    @property
    def when(self) -> str | None:
        if self.every is not None:
            return f"every {format_duration(parse_duration(self.every))}"
        return f"at '{self.cron}' ({self.zone})" if self.cron else None

    def describe(self) -> str:
        return self.when or "when triggered"


def _duration(option: str, text: str) -> float:
    try:
        return parse_duration(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _is_timezone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def deployment_name(campaign: Campaign) -> str:
    """The campaign's name, without the characters that Prefect refuses."""
    return re.sub(r"[/%&<>]", "-", campaign.name)


def open_deployable(files: Sequence[Path]) -> list[Campaign]:
    campaigns: dict[str, Campaign] = {}
    for file in files:
        campaign = Campaign.open(file)
        if not campaign.is_lab:
            campaign = open_runnable(file)
        elif campaign.config.inbox is None:
            raise InputError(
                f"{file}: a served lab campaign needs a folder to watch. Add `inbox: sheets/`."
            )
        other = campaigns.setdefault(deployment_name(campaign), campaign)
        if other.path != campaign.path:
            raise name_taken(campaign, other.path)
    return list(campaigns.values())


def name_taken(campaign: Campaign, other: Path) -> InputError:
    return InputError(
        f"{campaign.path} and {other} are both named '{campaign.name}', and a deployment goes by "
        "its name. Give one of them another `name:`."
    )
