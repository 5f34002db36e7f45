"""Lead a script's own MLflow logging into its trial's run, as a best effort."""

from __future__ import annotations

import os
import re
import sys
from contextlib import suppress

from bo_workers.logfile import LogFile
from bo_workers.messages import Job

# By default one call to a server that is down blocks for minutes.
PATIENCE = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "3", "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1"}
RELAY_PATIENCE = PATIENCE | {"MLFLOW_HTTP_REQUEST_TIMEOUT": "120"}
"""Its first call loads MLflow's server, and a relay that is gone refuses at once."""
_STORE_TROUBLE = re.compile(
    r"(?:Mlflow|Rest)Exception: .*\(sqlite3\.OperationalError\) "
    r"(database or disk is full|database is locked"
    r"|disk I/O error|attempt to write a readonly database|unable to open database file)",
    re.DOTALL,
)
# MLflow's message is so long that an error may hold only its end.
_PARAM_CHANGED = re.compile("Changing param values is not allowed|prevent parameter key collisions")
_OWN_EXPERIMENT = (
    "The script sets its own MLflow experiment or store, so it cannot log into its trial's run. "
    "This trial starts again, and from now on the script's logs go to its own experiment. To have "
    "them beside the trials, remove its set_experiment and set_tracking_uri."
)
PARAM_TAKEN = (
    "The script logs an MLflow param that its trial's run holds with another value, which MLflow "
    "refuses. Such a trial starts again, and the script's logs go to a run of their own."
)
_SERVER_FAILED = (
    "MLflow's server failed while the script was logging to it. This trial starts again, and until "
    "the campaign is next started, the script's own logs do not go to the trials' runs."
)


def tracking_environment(job: Job) -> dict[str, str]:
    """The variables that lead a script to its run, or else keep it from a store that it could harm.

    An MLflow of another version migrates any database that it opens, so a script is given none.
    """
    if job.objective.kind not in ("python", "command"):
        return {}
    own_uri = os.environ.get("MLFLOW_TRACKING_URI", "")
    uri, run_id = job.mlflow_run or (own_uri, "")
    if not (run_id or own_uri):
        return {}
    from bo_campaign.system import addresses  # Most workers start without it.

    variables = {"MLFLOW_TRACKING_URI": uri} | ({"MLFLOW_RUN_ID": run_id} if run_id else {})
    if addresses.is_relay(uri):
        if addresses.is_listening(uri):
            return variables | _unless_set(RELAY_PATIENCE) | addresses.bypass_proxy()
    elif not addresses.is_database(uri) and addresses.is_reachable(uri):
        return variables | _unless_set(PATIENCE) if run_id else {}
    if uri != own_uri and not addresses.is_database(own_uri):
        return {}
    # The script would crash on a dead server, and its setting would get the blame.
    stand_in = os.path.join(job.trial.folder, "mlflow.db")
    LogFile(job.log).note(f"MLflow cannot be reached, so this trial logs to {stand_in}")
    return {"MLFLOW_TRACKING_URI": f"sqlite:///{stand_in}"}


def _unless_set(variables: dict[str, str]) -> dict[str, str]:
    return {name: os.environ.get(name, value) for name, value in variables.items()}


def store_trouble(error: str) -> str | None:
    """What was wrong with the store, if a script died of that and not of its setting."""
    found = _STORE_TROUBLE.search(error)
    return found[1] if found else None


def run_refusal(error: str, uri: str, run_id: str) -> str | None:
    """What to tell the user, if a script died because it could not use its trial's run."""
    if run_id and _PARAM_CHANGED.search(error):
        return PARAM_TAKEN
    if not run_id or "mlflow.exceptions." not in error:
        return None
    if f"API request to {uri.rstrip('/')}/" in error:
        return _SERVER_FAILED
    return _OWN_EXPERIMENT if run_id in error or "API request" in error else None


def end_open_runs() -> None:
    """A run that a function leaves open would take in the logging of the worker's next trial."""
    if mlflow := sys.modules.get("mlflow"):
        with suppress(Exception):
            while mlflow.active_run():
                mlflow.end_run()
