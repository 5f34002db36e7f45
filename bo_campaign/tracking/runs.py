"""One campaign's runs in an MLflow experiment, each found again by its tags."""

from __future__ import annotations

import hashlib
import math
import posixpath
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag
from mlflow.exceptions import MlflowException

Key = tuple[str, int]
"""("campaign", 0), ("batch", its number) or ("trial", its id)."""

PARENT = "mlflow.parentRunId"
MAX_TEXT = 4000
_PER_CALL = 100


def digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


def safe_name(name: str) -> str:
    """A name that MLflow accepts. One that had to change gets a suffix, so that no two collide."""
    if re.fullmatch(r"[\w.\- /]{1,200}", name) and _is_plain_path(name):
        return name
    stem = re.sub(r"[^\w\-]+", "_", name.replace("%", "pct")).strip("_")
    return f"{stem[:190]}_{digest(name)[:4]}"


def _is_plain_path(name: str) -> bool:
    return posixpath.normpath(name) == name and not name.startswith((".", "/"))


def metrics(values: Mapping[str, float], seconds: float, step: int = 0) -> list[Metric]:
    """With a time from the ledger, logging them twice is the same as logging them once."""
    return [
        Metric(safe_name(name), float(value), int(seconds * 1000), step)
        for name, value in values.items()
        if math.isfinite(value)
    ]


@dataclass
class KnownRun:
    id: str
    tags: dict[str, str]


class Runs:
    def __init__(self, client: MlflowClient, experiment: str, campaign_id: str) -> None:
        self.client, self.experiment, self.campaign_id = client, experiment, campaign_id
        self.known: dict[Key, KnownRun] = {}
        token, found = None, []
        while True:
            page = client.search_runs(
                [experiment],
                f"tags.`boflow.campaign` = '{campaign_id}'",
                max_results=250,
                page_token=token,
            )
            found += [KnownRun(run.info.run_id, _own(run.data.tags)) for run in page]
            if not (token := page.token):
                break
        for run in sorted(found, key=lambda run: run.tags["boflow.created"]):
            kind = run.tags["boflow.kind"]
            key = (kind, 0 if kind == "campaign" else int(run.tags[f"boflow.{kind}"]))
            self.delete(key)  # a twin, from a call that timed out or a restored experiment
            self.known[key] = run

    def create(self, key: Key, name: str, seconds: float, tags: Mapping[str, str]) -> KnownRun:
        tags = {
            **tags,
            "boflow.campaign": self.campaign_id,
            "boflow.kind": key[0],
            "boflow.created": f"{time.time():.6f}",
        }
        made = self.client.create_run(self.experiment, int(seconds * 1000), tags, name)
        self.known[key] = KnownRun(made.info.run_id, _own(tags))
        return self.known[key]

    def delete(self, key: Key) -> None:
        if key in self.known:
            self.client.delete_run(self.known.pop(key).id)

    def set_status(self, run: KnownRun, status: str, ended: float | None = None) -> None:
        if ended is None:
            self.client.update_run(run.id, status)
        else:
            self.client.set_terminated(run.id, status, int(ended * 1000))

    def log(
        self,
        run: KnownRun,
        values: Iterable[Metric] = (),
        params: Mapping[str, object] | None = None,
        tags: Mapping[str, str] | None = None,
    ) -> None:
        """The tags go last, so a tag that says what was logged is never ahead of the truth."""
        points = list(values)
        settings = [Param(safe_name(k), str(v)[:MAX_TEXT]) for k, v in (params or {}).items()]
        changed = {key: text for key, text in (tags or {}).items() if run.tags.get(key) != text}
        labels = [RunTag(key, text[:MAX_TEXT]) for key, text in changed.items()]
        while points or settings or labels:
            chunk, points = points[: 8 * _PER_CALL], points[8 * _PER_CALL :]
            named, settings = settings[:_PER_CALL], settings[_PER_CALL:]
            last = not points and not settings
            self._log(run, chunk, named, labels if last else [])
            labels = [] if last else labels
        run.tags.update(_own(tags or {}))

    def _log(
        self, run: KnownRun, points: list[Metric], params: list[Param], tags: list[RunTag]
    ) -> None:
        try:
            self.client.log_batch(run.id, points, params, tags, synchronous=True)
        except MlflowException as error:
            if error.error_code != "INVALID_PARAMETER_VALUE" or not params:
                raise
            # The trial's script took one of our names, and a param cannot be changed.
            taken = self.client.get_run(run.id).data.params
            params = [
                p if taken.get(p.key, p.value) == p.value else Param(f"boflow.{p.key}", p.value)
                for p in params
            ]
            self.client.log_batch(run.id, points, params, tags, synchronous=True)


def _own(tags: Mapping[str, str]) -> dict[str, str]:
    """Only the short tags that later decisions need, to keep memory small."""
    return {
        key: value
        for key, value in tags.items()
        if key == PARENT or (key.startswith("boflow.") and key != "boflow.error")
    }
