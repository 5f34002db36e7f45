"""A campaign on another machine, through the server of `boflow app`."""

from __future__ import annotations

import json
import os
import random
import ssl
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote, unquote

import httpx

from bo_core.errors import InputError
from bo_core.records import Point
from boflow.api.requests import trial_of_json
from boflow.api.system import write_whole
from boflow.api.values import CampaignError, Trial, Weights

if TYPE_CHECKING:
    import pandas as pd

_CAMPAIGNS = "/api/v1/campaigns"
_TRY_AGAIN = (429, 502, 503, 504)
_LONGEST_PAUSE = 5.0
_ANSWER_SECONDS = 600


class RemoteCampaign:
    """What `boflow.connect` returns. Its calls are those of `boflow.load`, which describes them.

    A call that meets a bad network or a restarting server is repeated for `patience` seconds, and
    acts once. Any thread may call.
    """

    def __init__(
        self, url: str, token: str, cafile: str | os.PathLike[str] | None, patience: float
    ) -> None:
        self._arguments, self._patience = (url, token, cafile, patience), patience
        server, _, name = url.partition("?")[0].partition("/api/v1")
        if not server.startswith(("http://", "https://")):
            raise InputError(f"give an address such as https://HOST{_CAMPAIGNS}/NAME.", ("url",))
        self._client: httpx.Client | None = None
        self._url = server.rstrip("/") + _CAMPAIGNS
        self._stem = unquote(name.removeprefix("/campaigns").strip("/")) or self._only_campaign()
        self._url += f"/{quote(self._stem, safe='')}"

    def _only_campaign(self) -> str:
        if len(names := self._call("GET", "")) != 1:
            listed = ", ".join(names) or "none"
            raise InputError(f"end it with {_CAMPAIGNS}/NAME. The folder has: {listed}.", ("url",))
        return names[0]

    def __repr__(self) -> str:
        return f"<boflow campaign at {self._url}>"

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), self._arguments

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the connection. The campaign can be used further."""
        if client := self._client:
            self._client = None
            client.close()

    def _connected(self) -> httpx.Client:
        if self._client is None or self._pid != os.getpid():  # A fork needs its own.
            _, token, cafile, _ = self._arguments
            is_local = httpx.URL(self._url).host in ("127.0.0.1", "localhost", "::1")
            self._pid: int = os.getpid()
            self._client = httpx.Client(
                headers={"Authorization": f"Bearer {token.strip()}"},
                timeout=httpx.Timeout(_ANSWER_SECONDS, connect=10),
                verify=ssl.create_default_context(cafile=cafile) if cafile else True,
                trust_env=not is_local,  # A proxy has no business with a token for this machine.
            )
        return self._client

    def _call(self, method: str, path: str, **body: Any) -> Any:
        request: dict[str, Any] = {}
        if method == "POST":
            request["content"] = json.dumps(body, default=_plain)
        if method == "POST" and not path.endswith("/steps"):  # A step is known by its number.
            request["headers"] = {"Idempotency-Key": uuid.uuid4().hex}
        deadline, pause = None, 0.05
        while True:
            try:
                response = self._connected().request(method, self._url + path, **request)
                if response.status_code not in _TRY_AGAIN:
                    return _value_of(response)
                trouble = _refusal_in(response)[0]
            except httpx.TransportError as error:
                trouble = str(error) or type(error).__name__
                if _is_untrusted(error):
                    mend = "Give its certificate, or that of its issuer, as `cafile`."
                    raise CampaignError(f"{self._url} is not trusted ({trouble}). {mend}") from None
            deadline = deadline or time.monotonic() + self._patience
            if time.monotonic() >= deadline:
                raise CampaignError(
                    f"{self._url} gave no answer in {self._patience:g} s: {trouble}"
                )
            time.sleep(pause * random.SystemRandom().uniform(0.5, 1.5))
            pause = min(2 * pause, _LONGEST_PAUSE)

    @property
    def name(self) -> str:
        return self._call("GET", "/status")["name"]

    def ask(
        self, n: int = 1, at: Mapping[str, Any] | None = None, lease: float | None = None
    ) -> list[Trial]:
        return list(map(trial_of_json, self._call("POST", "/ask", n=n, at=at, lease=lease)))

    def step(self, trial_id: int, step: int, outcomes: Mapping[str, float] | float) -> bool:
        return self._call("POST", f"/trials/{trial_id}/steps", step=step, outcomes=outcomes)[
            "go_on"
        ]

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
        details = {"status": status, "params": params, "notes": notes, "records": records}
        _doubting(self._call("POST", f"/trials/{trial_id}/tell", outcomes=outcomes, **details))

    def optimize(
        self,
        function: Callable[[Point], Any],
        trials: int | None = None,
        batches: int | None = None,
    ) -> Self:
        """Ask, evaluate here and tell, until the file's budget or one of these totals is spent.

        If `function` raises, its trial has failed. Ctrl-C leaves that trial lost.
        """
        if trials is None and batches is None and not any(self._progress()["budget"].values()):
            raise InputError("The campaign has no budget. Give `trials` or `batches`.")
        while not self._has_reached(trials, batches) and (asked := self.ask()):
            try:
                while asked:
                    self._evaluate(function, asked[0])
                    asked.pop(0)
            finally:
                for trial in asked:
                    self.tell(trial.id, status="lost")
        return self

    def _progress(self) -> dict[str, Any]:
        return self._call("GET", "/status")

    def _has_reached(self, trials: int | None, batches: int | None) -> bool:
        totals = {"trials": trials, "batches": batches}
        given = {key: total for key, total in totals.items() if total is not None}
        used = self._progress()["used"] if given else {}
        return any(used[key] >= total for key, total in given.items())

    def _evaluate(self, function: Callable[[Point], Any], trial: Trial) -> None:
        try:
            outcomes = function(dict(trial.params))
            if isinstance(outcomes, Generator):
                with closing(outcomes) as steps:
                    numbered = enumerate(steps, 1)
                    if not all(self.step(trial.id, number, values) for number, values in numbered):
                        return
                outcomes = None
        except CampaignError:
            raise
        except Exception as error:
            note = f"The objective raised {type(error).__name__}: {error}"[:300]
            warnings.warn(f"Trial {trial.id} failed. {note}", RuntimeWarning, stacklevel=3)
            self.tell(trial.id, status="failed", notes=note)
        else:
            self.tell(trial.id, outcomes)

    def add(
        self,
        *recipes: Mapping[str, Any],
        repeat: Iterable[int] = (),
        best: int | None = None,
        times: int = 1,
    ) -> list[Trial]:
        body = {"recipes": recipes, "repeat": list(repeat), "best": best, "times": times}
        return list(map(trial_of_json, _doubting(self._call("POST", "/add", **body))["trials"]))

    def confirm(self, n: int = 3, recommended: bool = False) -> list[Trial]:
        queued = _doubting(self._call("POST", "/confirm", n=n, recommended=recommended))
        return list(map(trial_of_json, queued["trials"]))

    def retry(self, *trial_ids: int) -> None:
        self._call("POST", "/retry", trials=trial_ids or None)

    def amend(self, trial_id: int, values: Mapping[str, Any], reason: str = "") -> None:
        _doubting(self._call("POST", f"/trials/{trial_id}/amend", values=values, reason=reason))

    def exclude(self, *trial_ids: int, reason: str = "") -> None:
        self._call("POST", "/exclude", trials=trial_ids, reason=reason)

    def undo(self, number: int | None = None, reason: str = "") -> str:
        return self._call("POST", "/undo", number=number, reason=reason)["description"]

    def log(self) -> list[dict[str, Any]]:
        return self._call("GET", "/log")

    def trials(self) -> pd.DataFrame:
        return _frame(self._call("GET", "/table"))

    def status(self) -> dict[str, Any]:
        return self._call("GET", "/status?fit=true")

    def best(
        self, at: Mapping[str, Any] | None = None, *, weights: Weights | None = None
    ) -> dict[str, Any]:
        return self._call("POST", "/best", at=at or {}, weights=weights)

    def window(self) -> dict[str, Any]:
        return self._call("GET", "/window")

    def predict(
        self, settings: pd.DataFrame | Iterable[Mapping[str, Any]], noise: bool = False
    ) -> pd.DataFrame:
        import pandas as pd

        rows = settings.to_dict("records") if isinstance(settings, pd.DataFrame) else list(settings)
        return _frame(self._call("POST", "/predict/table", settings=rows, noise=noise))

    def report(
        self, out: str | os.PathLike[str] | None = None, *, weights: Weights | None = None
    ) -> Path:
        """Write the HTML report on this machine, by default into the working folder."""
        path = Path(out or f"{Path(self._stem).name}-report.html")
        if path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path}: the report is a web page. Give a name that ends in .html.")
        write_whole(path, self._call("POST", "/report", weights=weights))
        return path


def _plain(value: Any) -> Any:
    """NumPy's and torch's numbers, and any mapping."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(f"{value!r:.60} is no number or text.")


def _value_of(response: httpx.Response) -> Any:
    if response.is_success:
        is_json = response.headers.get("content-type") == "application/json"
        return response.json() if is_json else response.content
    message, field = _refusal_in(response)
    if field or response.status_code in (400, 404, 413, 422):
        raise InputError(message.removeprefix(f"{field}: "), field.split(".") if field else ())
    raise CampaignError(message)


def _refusal_in(response: httpx.Response) -> tuple[str, str | None]:
    try:
        refusal = response.json()
        return refusal["error"], refusal["field"]
    except (ValueError, KeyError, TypeError):  # It is a proxy's own page.
        return f"{response.url} answered {response.status_code} {response.reason_phrase}.", None


def _is_untrusted(error: BaseException | None) -> bool:
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def _doubting(answer: dict[str, Any]) -> dict[str, Any]:
    for text in answer["doubts"]:
        warnings.warn(text, RuntimeWarning, stacklevel=3)
    return answer


def _frame(table: dict[str, Any]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(table["rows"], columns=table["header"])
