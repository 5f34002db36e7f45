"""A campaign, for Python callers."""

from __future__ import annotations

import copy
import os
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from bo_core.records import Point
from boflow.api import Campaign, as_json
from boflow.api.values import Changes, Trial, Weights

if TYPE_CHECKING:
    import pandas as pd


class CampaignClient:
    """What `boflow.create`, `load` and `run` return. Each call sees the campaign as it is then.

    Any number of processes may use one campaign at once. MLflow follows in the background, and
    catches up at `close`, at the end of a `with` block, or when Python exits.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._adopt(Campaign(path))

    def _adopt(self, campaign: Campaign) -> None:
        self._opened, self._pid = campaign, os.getpid()
        self._version = campaign.path.read_bytes(), campaign.stamp()
        weakref.finalize(self, _close, campaign, self._pid)

    @property
    def _campaign(self) -> Campaign:
        """Opened anew after an edit of the file or of its tables, and in a forked process."""
        path = self._opened.path
        is_edited = path.exists() and self._version != (path.read_bytes(), self._opened.stamp())
        if self._pid != os.getpid() or is_edited:
            self.close()
            self._adopt(Campaign(path))
        return self._opened

    def __repr__(self) -> str:
        return f"<boflow campaign '{self.name}': {len(self._campaign.trials())} trials>"

    def __reduce__(self) -> tuple[type[Self], tuple[Path]]:
        return type(self), (self._opened.path,)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Wait until MLflow holds all that was recorded. The campaign can be used further."""
        _close(self._opened, self._pid)

    @property
    def name(self) -> str:
        return self._campaign.name

    def ask(
        self, n: int = 1, at: Mapping[str, Any] | None = None, lease: float | None = None
    ) -> list[Trial]:
        """Up to `n` new settings, as trials with an `id`, `params` and a `seed`.

        They are committed, and yours to evaluate and `tell`: a run leaves them alone. `at` holds
        some parameters at given values. The list is empty once the campaign is finished.
        A trial that is neither told nor heard of for `lease` seconds is lost.

        >>> for trial in campaign.ask(4):
        ...     campaign.tell(trial.id, {"loss": train(**trial.params)})
        """
        chosen = self._campaign.ask(n, at, lease)
        for text in chosen.warnings:
            _warn(text)
        return copy.deepcopy(chosen.trials)

    def step(self, trial_id: int, step: int, outcomes: Mapping[str, float] | float) -> bool:
        """Add a step to an asked trial's curve, and learn whether it should go on.

        If not, it is recorded as stopped. Otherwise `tell` ends it, by default as its curve says.

        >>> if not campaign.step(trial.id, epoch, {"loss": loss}):
        ...     break
        """
        return self._campaign.step(trial_id, step, outcomes)

    def tell(
        self,
        trial_id: int,
        outcomes: Mapping[str, float] | float | None = None,
        status: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        notes: str | None = None,
        records: Mapping[str, Any] | None = None,
    ) -> None:
        """Record a trial's result. Telling it again changes nothing; another value is refused.

        A value that is probably a slip is recorded with a RuntimeWarning.

        Args:
            trial_id: The trial's `id`.
            outcomes: A dict, or a number if the goal has one outcome. NaN means that it failed.
            status: "failed" if the setting is to blame for the lack of a result, "lost" if not.
            params: The settings that were used, where they differ from the plan.
            notes: Any text.
            records: Values for the names in the campaign's `records`, such as a lot. Kept as text.

        >>> campaign.tell(3, 0.25)
        >>> campaign.tell(4, status="lost")
        """
        details: dict[str, Any] = {"params": params, "notes": notes, "records": records}
        _report(self._campaign.tell(trial_id, outcomes, status=status, **details))

    def optimize(
        self,
        function: Callable[[Point], Any],
        trials: int | None = None,
        batches: int | None = None,
        n_jobs: int = 1,
        timeout: float | str | None = None,
    ) -> Self:
        """Run the campaign on `function`, by default in this process, and return the campaign.

        Args:
            function: Takes a dict of settings, and returns outcomes as `tell` takes them. If it
                raises, the trial has failed. Ctrl-C ends the run, and the same call resumes it.
                A generator yields them for each step, and is closed if it is stopped early.
            trials: The campaign's total of trials, in place of `budget.trials`.
            batches: Its total of batches after the initial one, in place of `budget.batches`.
            n_jobs: How many trials run side by side, in worker processes; -1 for one on each core.
                Each has its own copy of the function and of what that refers to.
            timeout: The seconds after which a trial is ended. It then runs in a worker process too.

        >>> campaign.optimize(lambda params: train(data, **params), trials=40).best()["params"]
        """
        with Campaign.open(self._opened.path) as campaign:
            self.close()
            campaign.optimize(function, batches, trials, _warn, n_jobs, timeout)
        return self

    def add(
        self,
        *recipes: Mapping[str, Any],
        repeat: Iterable[int] = (),
        best: int | None = None,
        times: int = 1,
    ) -> list[Trial]:
        """Queue `recipes`, the settings of the trials `repeat`, or the `best` few, `times` each.

        A run or `optimize` evaluates them, or they go on the next sheet.

        >>> campaign.add({"lr": 0.001, "depth": 4}, times=2)
        """
        changes = self._campaign.add(recipes=recipes, repeats=repeat, best=best, times=times)
        return copy.deepcopy(_report(changes).added)

    def confirm(self, n: int = 3, recommended: bool = False) -> list[Trial]:
        """Queue `n` repeats of the answer or, if `recommended`, runs of the recommendation.

        Once their results are in, `best()["confirmed"]` gives the verdict.
        """
        return copy.deepcopy(_report(self._campaign.confirm(n, recommended)).added)

    def retry(self, *trial_ids: int) -> None:
        """Queue these failed or lost trials again or, without ids, all that failed."""
        self._campaign.retry(trial_ids or None)

    def amend(self, trial_id: int, values: Mapping[str, Any], reason: str = "") -> None:
        """Correct a trial's outcomes, settings, records, `status` or `notes`. None removes one.

        >>> campaign.amend(3, {"yield": 14.4}, reason="typed as 144")
        """
        _report(self._campaign.amend(trial_id, values, reason))

    def exclude(self, *trial_ids: int, reason: str = "") -> None:
        """Keep these trials on record, but neither learn from them nor wait for them."""
        self._campaign.exclude(trial_ids, reason)

    def undo(self, number: int | None = None, reason: str = "") -> str:
        """Take back the change with that number in the `log`, or else your last, and name it."""
        return self._campaign.take_back(number, reason).operation.description

    def log(self) -> list[dict[str, Any]]:
        """Each change and each edit of the file, as `boflow log --json` gives them."""
        return as_json(self._campaign.log())

    def trials(self) -> pd.DataFrame:
        """A row per trial: id, batch, status, a column per parameter and outcome, notes."""
        import pandas as pd

        header, rows = self._campaign.table()
        return pd.DataFrame(rows, columns=header)

    def status(self) -> dict[str, Any]:
        """Where the campaign stands, as `boflow status --json` gives it."""
        return as_json(self._campaign.status(fit=True))

    def best(
        self, at: Mapping[str, Any] | None = None, *, weights: Weights | None = None
    ) -> dict[str, Any]:
        """The answer and the model's advice, as `boflow best --json` gives them.

        `at` holds some parameters at values. `weights` say how much each objective counts.

        >>> campaign.best(at={"humidity": 40})["recommended"]
        >>> campaign.best(weights={"yield": 3, "cost": 1})["params"]
        """
        return as_json(Campaign.open(self._opened.path).best(dict(at or {}), weights))

    def window(self) -> dict[str, Any]:
        """The ranges within which new runs meet every limit, as in `boflow window --json`."""
        return as_json(Campaign.open(self._opened.path).window())

    def predict(
        self, settings: pd.DataFrame | Iterable[Mapping[str, Any]], noise: bool = False
    ) -> pd.DataFrame:
        """The `settings`, with each outcome `y` as `y`, `y_low` and `y_high` (a 95% interval).

        With `noise`, the interval is that of one new measurement. Under limits, `chance` is that of
        a new run to meet them all.

        >>> campaign.predict([{"lr": 0.01, "depth": 4}])
        """
        import pandas as pd

        campaign = Campaign.open(self._opened.path)
        rows: Iterable[Any] = (
            settings.to_dict("records") if isinstance(settings, pd.DataFrame) else settings
        )
        predictions = campaign.predict(campaign.points_of(rows), noise)
        header, table = campaign.prediction_table(predictions)
        return pd.DataFrame(table, columns=header)

    def report(
        self, out: str | os.PathLike[str] | None = None, *, weights: Weights | None = None
    ) -> Path:
        """Write the HTML report, by default beside the campaign file, and return its path.

        `weights` are those of `best`.
        """
        from boflow.report import write_report

        self.close()
        with closing(Campaign.open(self._opened.path)) as campaign:
            return write_report(campaign, None if out is None else Path(out), weights)


def _close(campaign: Campaign, pid: int) -> None:
    if pid == os.getpid():  # A fork's copy of the mirror is its parent's to end.
        campaign.close()


def _report(changes: Changes) -> Changes:
    for text in changes.warnings:
        _warn(text)
    return changes


def _warn(text: str) -> None:
    warnings.warn(text, RuntimeWarning, stacklevel=3)
