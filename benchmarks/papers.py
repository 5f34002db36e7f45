"""The protocols and figures of De Palma et al. (2019) on ATS and Nguyen et al. (2016) on B3O."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from benchmarks import problems
from benchmarks.problems import entry, from_builtin, function
from benchmarks.task import Task

SEQUENTIAL = "one point a batch"
AS_PUBLISHED = {"b-lcb": "b-lcb:j=1", "ats-b-lcb": "ats-b-lcb:j=1"}
"""The strategies whose default explores more than the ATS paper's did."""
# Table 1 of the ATS paper: the minimum found and its standard error, as printed there.
# The columns are those of problems.ATS_TABLE.
ATS_PUBLISHED = {
    SEQUENTIAL: "1.068±0.167 -1.519±0.112 -1.819±0.286 -745.5±45.2 1631±352",
    "ats": "0.3981±0.0002 -1.77321±6e-8 -3.281±0.017 -878.4±17.5 143.5±30.7",
    "lp": "0.3994±0.0012 -1.7727±1e-5 -3.220±0.029 -886.5±14.9 176.6±42.9",
    "b-lcb": "0.3979±2e-6 -1.7731±5e-5 -3.290±0.014 -830.2±27.8 66.4±12.6",
    "p-ts": "0.3994±0.0003 -1.483±0.148 -3.090±0.026 -863.1±39.2 86.8±28.9",
    "ats-b-lcb": "0.3979±1e-6 -1.77315±4e-5 -3.306±0.011 -889.0±17.3 125.9±37.8",
    "ats-p-ts": "0.3993±0.0003 -1.580±0.129 -3.130±0.020 -803.9±50.5 36.7±6.4",
}


def published(row: str, column: str) -> tuple[str, str]:
    cell = ATS_PUBLISHED[row].split()[list(problems.ATS_TABLE).index(column)]
    mean, _, error = cell.partition("±")
    return mean, error


def ats_cell(row: str, column: str) -> tuple[str, str]:
    """The problem and the contender that stand for a cell of the table."""
    options = []
    if row in (SEQUENTIAL, "ats", "lp"):
        options.append(f"acquisition={'lcb' if column == 'branin' else 'ei'}")
    if row == "lp":
        options.append("model.inference=map")
    problem, strategy = (f"{column}-single", "random-fill") if row == SEQUENTIAL else (column, row)
    return problem, AS_PUBLISHED.get(row) or f"{strategy}:{','.join(options)}".rstrip(":")


def one_at_a_time(name: str, column: str) -> Task:
    return replace(problems.ATS_TABLE[column](name), batch_size=1)


ATS_SEQUENTIAL = {f"{name}-single": entry(one_at_a_time, name) for name in problems.ATS_TABLE}

# The paper sets no limit. This one is far enough above the fixed sizes not to decide the claim.
B3O_LIMIT = 20
B3O_RIVALS = (
    "b-lcb:j=2",
    "liar:acquisition=lcb,j=2",
    "lp:acquisition=lcb,j=2",
    "random-fill:acquisition=lcb,j=2",
)
B3O_MODELS = {"start": 9, "batch_size": 3, "batch_limit": B3O_LIMIT}


def b3o_function(formula: str, dim: int) -> Callable[[str], Task]:
    protocol = {"start": 3 * dim, "batches": 10 * dim, "batch_size": 3 if dim < 5 else dim}
    return entry(function, formula, dim, batch_limit=B3O_LIMIT, **protocol)


B3O_PROBLEMS = {
    "b3o-forrester": b3o_function("forrester", 1),
    "b3o-dropwave": b3o_function("dropwave", 2),
    "b3o-hartmann3": b3o_function("hartmann3", 3),
    "b3o-alloy": entry(from_builtin, *problems.ALLOY, maximize=True, **B3O_MODELS),
    "b3o-svr": entry(from_builtin, *problems.SVR, options=problems.ABALONE, **B3O_MODELS),
    "b3o-alpine2-5": b3o_function("alpine2", 5),
    "b3o-gsobol5": b3o_function("gsobol", 5),
    "b3o-hartmann6": b3o_function("hartmann6", 6),
}
B3O_PUBLISHED = {
    "b3o-forrester": "best",
    "b3o-dropwave": "close",
    "b3o-hartmann3": "close",
    "b3o-alloy": "88.3",
    "b3o-svr": "1.928",
    "b3o-alpine2-5": "best",
    "b3o-gsobol5": "best",
    "b3o-hartmann6": "close",
}
