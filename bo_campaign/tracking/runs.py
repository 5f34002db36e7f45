"""One campaign's runs in an MLflow experiment, each found again by its tags."""

from __future__ import annotations

import hashlib
import math
import posixpath
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

Key = tuple[str, int]
"""("campaign", 0), ("batch", its number) or ("trial", its id)."""

PARENT = "mlflow.parentRunId"
DESCRIPTION = "mlflow.note.content"
MAX_TEXT = 4000
_PER_CALL = 100
CREATE_TRIES = 3
SLOW_SECONDS = 1.0


def digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


@lru_cache(maxsize=4096)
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
    """A run, with its start in Unix seconds and those of its tags that boflow goes by."""

    id: str
    start: float
    tags: dict[str, str]


class Runs:
    """The campaign's runs, as `known` by their keys, and the calls that change them."""

    def __init__(self, client: MlflowClient, experiment: str, campaign_id: str, owner: str) -> None:
        self.client, self.experiment, self.campaign_id = client, experiment, campaign_id
        self._owner = owner
        self.known: dict[Key, KnownRun] = {}
        self._may_have_twins = False
        for run in sorted(self._find(), key=lambda run: run.tags["boflow.created"]):
            kind = run.tags["boflow.kind"]
            key = (kind, 0 if kind == "campaign" else int(run.tags[f"boflow.{kind}"]))
            self.delete(key)  # a twin, from a call that timed out or a restored experiment
            self.known[key] = run

    def _find(self) -> list[KnownRun]:
        wanted = f"tags.`boflow.campaign` = '{self.campaign_id}'"
        token, found = None, []
        while True:
            page = self.client.search_runs(
                [self.experiment], wanted, max_results=250, page_token=token
            )
            found += [_known(run) for run in page]
            if not (token := page.token):
                return found

    def create(self, key: Key, name: str, seconds: float, tags: Mapping[str, str]) -> KnownRun:
        tags = {
            **tags,
            "mlflow.user": self._owner,
            "boflow.campaign": self.campaign_id,
            "boflow.kind": key[0],
            "boflow.created": f"{time.time():.6f}",
        }
        self.known[key] = self._create(name, int(seconds * 1000), tags)
        return self.known[key]

    def _create(self, name: str, start: int, tags: Mapping[str, str]) -> KnownRun:
        began = time.monotonic()
        # MLflow's client repeats other calls that time out, but a second run would be a twin.
        for tries_left in reversed(range(CREATE_TRIES)):
            try:
                made = self.client.create_run(self.experiment, start, dict(tags), name).info
                break
            except MlflowException:
                self._may_have_twins = True
                if not tries_left:
                    raise
        self._may_have_twins |= time.monotonic() - began > SLOW_SECONDS  # Older clients do repeat.
        return KnownRun(made.run_id, made.start_time / 1000, _own_tags(tags))

    def delete_twins(self) -> None:
        """Delete the runs of calls that seemed to fail, and arrived all the same."""
        if self._may_have_twins:
            ours, self._may_have_twins = {run.id for run in self.known.values()}, False
            for run in self._find():
                if run.id not in ours:
                    self.client.delete_run(run.id)

    def delete(self, key: Key) -> None:
        if key in self.known:
            self.client.delete_run(self.known.pop(key).id)

    def set_status(self, run: KnownRun, status: str, ended: float | None = None) -> None:
        if ended is None:
            self.client.update_run(run.id, status)
        else:
            self.client.set_terminated(run.id, status, round(ended * 1000))

    def latest(self, run: KnownRun) -> tuple[dict[str, Metric], dict[str, str]]:
        """The point of each metric that MLflow sorts by, that of the highest step; the params."""
        data = self.client.get_run(run.id).data
        return {p.key: Metric.from_proto(p) for p in data.to_proto().metrics}, data.params

    def not_yet_logged(self, run: KnownRun, points: list[Metric]) -> list[Metric]:
        """Those of the `points` that differ from the newest at their steps."""
        newest = {
            (point.key, point.step): point.value
            for key in {point.key for point in points}
            for point in sorted(self.client.get_metric_history(run.id, key), key=_time_of)
        }
        return [point for point in points if newest.get((point.key, point.step)) != point.value]

    def remove_tag(self, run: KnownRun, key: str) -> None:
        self.client.delete_tag(run.id, key)
        del run.tags[key]

    def upload(self, run: KnownRun, file: Path, place: str | None) -> None:
        self.client.log_artifact(run.id, str(file), place)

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
        run.tags.update(_own_tags(tags or {}))

    def _log(
        self, run: KnownRun, points: list[Metric], params: list[Param], tags: list[RunTag]
    ) -> None:
        try:
            self.client.log_batch(run.id, points, params, tags, synchronous=True)
        except MlflowException as error:
            if error.error_code != "INVALID_PARAMETER_VALUE" or not params:
                raise
            params = _beside(params, self.client.get_run(run.id).data.params)
            self.client.log_batch(run.id, points, params, tags, synchronous=True)


def _time_of(point: Metric) -> int:
    return point.timestamp


def _beside(params: list[Param], taken: Mapping[str, str]) -> list[Param]:
    """A param cannot be changed, so ours give way where a trial's script took their names."""
    return [
        p if taken.get(p.key, p.value) == p.value else Param(f"boflow.{p.key}", p.value)
        for p in params
    ]


def verbatim(text: str) -> str:
    """MLflow shows a description as Markdown, where indented lines stay text."""
    return "\n".join(f"    {line}" for line in text.splitlines())


def _known(run: Run) -> KnownRun:
    return KnownRun(run.info.run_id, run.info.start_time / 1000, _own_tags(run.data.tags))


def _own_tags(tags: Mapping[str, str]) -> dict[str, str]:
    """Only the short tags that later decisions need, to keep memory small."""
    return {
        key: value
        for key, value in tags.items()
        if key == PARENT or (key.startswith("boflow.") and key != "boflow.error")
    }
