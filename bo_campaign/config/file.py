"""A campaign file: its keys, the problem that it describes, and the places that it names."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from bo_campaign.config.document import parse_document, read_document
from bo_campaign.config.knowledge import CAMPAIGN_SUFFIXES, Knowledge, table_files
from bo_campaign.config.sections import VERBATIM, Config, parse_config
from bo_campaign.config.writing import write_document
from bo_campaign.folder import LOG_NAME, ledger_of, state_of, trial_folder
from bo_campaign.ledger.identity import shared_ledger
from bo_campaign.sheets.layout import Layout, check_records
from bo_campaign.system.files import write_whole
from bo_campaign.tables import read_rows
from bo_core.catalogue import Strategy
from bo_core.errors import InputError, KeyPath
from bo_core.problem import Problem
from bo_core.problem.cost import Cost
from bo_core.problem.goal import Goal
from bo_core.problem.space import Space, parse_parameters
from bo_core.records import Point, as_scalars


class CampaignFile:
    """A campaign file as it was when it was read. Reading checks its keys and creates nothing.

    `folder` holds the file, and paths in the file are relative to it. `state` is the folder
    beside it that holds the ledger. A `text` is read in place of the file's, to try it out.
    """

    def __init__(self, path: str | os.PathLike[str], text: str | None = None) -> None:
        if text is None:
            self.document = read_document(Path(path), VERBATIM)
        else:
            self.document = parse_document(str(path), text.encode(), VERBATIM)
        self.path = Path(path).resolve()
        self.folder = self.path.parent
        self.state = state_of(self.path)
        check_alone(self.path)
        with self.located():
            self.config = parse_config(self.document.data, self.path.stem)
        self.name = self.config.name
        self.knowledge = Knowledge(self.config, self.path)

    @property
    def is_lab(self) -> bool:
        return self.config.objective is None

    @contextmanager
    def located(self) -> Iterator[None]:
        """Lead each InputError that names an entry with the file and that entry's line."""
        try:
            yield
        except InputError as error:
            raise self.document.locate(error) from None

    def resolve(self, path: str) -> Path:
        """A path that the campaign file gives."""
        return _resolve(self.folder, path)

    def named_files(self) -> Iterator[tuple[KeyPath, str]]:
        """The tables and campaigns that the file names, each with its place in the file."""
        for index, name in enumerate(self.config.learn_from):
            yield ("learn_from", index), name
        yield from self.config.tables.items()
        for name, keys in self.config.parameters.items():
            for key, file in table_files(keys).items():
                yield ("parameters", name, key), file

    def stamp(self) -> list[list[Any]]:
        """Changes whenever one of the `named_files` does, or the ledger of one. It reads none."""
        marks = []
        for _, name in self.named_files():
            paths = [path := self.resolve(name)]
            if path.suffix.lower() in CAMPAIGN_SUFFIXES:
                paths += [ledger := ledger_of(path.resolve()), Path(f"{ledger}-wal")]
            for part in paths:
                with suppress(OSError):
                    if size := (status := part.stat()).st_size:  # Reading leaves an empty log.
                        marks.append([name, size, status.st_mtime_ns])
        return marks

    def trial_folder(self, trial_id: int) -> Path:
        return trial_folder(self.state, trial_id)

    def trial_log(self, trial_id: int) -> Path:
        return self.trial_folder(trial_id) / LOG_NAME

    @cached_property
    def goal(self) -> Goal:
        """The goal alone, without the cost of solving constraints and of reading other tables."""
        with self.located():
            return Goal(
                self.config.goal, self.knowledge.with_tables("properties"), self.config.outcomes
            )

    @cached_property
    def cost(self) -> Cost | None:
        """The problem's, as quickly as the `goal`."""
        with self.located():
            text, parameters = self.config.active_cost, self.knowledge.with_tables("properties")
            return Cost(text, parameters, self.goal) if text else None

    @cached_property
    def problem(self) -> Problem:
        alone = self._problem_alone
        with self.located():
            return _with_sources(alone, self.config, self.knowledge)

    @property
    def space(self) -> Space:
        """The problem's, without the cost of reading the sources."""
        return self._problem_alone.space

    @property
    def strategy(self) -> Strategy:
        """The problem's, without the cost of reading the sources."""
        return self._problem_alone.strategy

    @cached_property
    def _problem_alone(self) -> Problem:
        with self.located():
            return _build_problem(self.config, self.folder, self.knowledge)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.problem, self.name, self.document.name, self.config.records)


def check_alone(path: Path) -> None:
    """Refuse `c.yml` beside `c.yaml`, since both would keep their state in `c.boflow`."""
    for other in map(path.with_suffix, CAMPAIGN_SUFFIXES):
        if other != path and other.is_file() and not (path.exists() and other.samefile(path)):
            raise shared_ledger(path, other)


def create_file(path: Path, sections: Mapping[str, Any]) -> None:
    """Write a campaign file with these top-level keys, unless an equal one is there."""
    data = json.loads(json.dumps(sections, default=_plain))
    if not path.exists():
        check_alone(path)
        config = parse_config(data, path.stem)
        knowledge = Knowledge(config, path.resolve())
        problem = _with_sources(_build_problem(config, path.parent, knowledge), config, knowledge)
        problem.space.check_candidates()
        write_whole(path, write_document(data).encode())
        return
    existing = CampaignFile(path).document.data
    for key in {**existing, **data}:
        if existing.get(key) != data.get(key):
            raise InputError(
                f"{path} is there already, and differs in this. To go on with it, use "
                "`boflow.load`, and edit the file. For a new campaign, give another name.",
                (key,),
            )


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(
        f"A campaign file cannot hold a {type(value).__name__}. Give numbers, texts, lists and "
        "dicts. Save a table as a file, and give its path."
    )


def _resolve(folder: Path, path: str) -> Path:
    return folder / os.path.expanduser(path)


def _build_problem(config: Config, folder: Path, knowledge: Knowledge) -> Problem:
    strategy = config.strategy
    problem = Problem.build(
        knowledge.parameters,
        config.goal,
        constraints=config.constraints,
        forbidden=config.forbidden,
        candidates=partial(_candidates, config, folder, knowledge) if config.tables else None,
        strategy={"name": strategy.name, "repeats": strategy.repeats, **strategy.options},
        outcomes=config.outcomes,
        model=config.model,
        initial=strategy.initial,
        replicates=config.replicates,
        seed=config.seed,
        plate=config.plate,
        controls=config.controls,
        blocks=config.active_blocks,
        cost=config.active_cost if config.objective else config.cost,
        early_stopping=config.early_stopping,
        take=config.objective.take if config.objective else "last",
    )
    if config.active_cost and not problem.cost:
        # Only under `optimize` do its trials have run times, so a lab keeps its whole first design.
        problem = replace(problem, cost=Cost(config.active_cost, {}, problem.goal))
    check_records(problem, config.records)
    if config.mode == "async" and not problem.strategy.asynchronous:
        raise InputError(
            f"'{problem.strategy.name}' chooses whole batches, so it cannot refill one slot. "
            "Use `mode: batch`, or a strategy such as auto, bop or fubar.",
            ("mode",),
        )
    if config.stop.target is not None and len(problem.goal.objectives) > 1:
        raise InputError(
            "one number cannot judge several objectives. Remove it.", ("stop", "target")
        )
    return problem


def _with_sources(problem: Problem, config: Config, knowledge: Knowledge) -> Problem:
    sources = knowledge.sources(Layout(problem, config.name, ""))
    return problem.learning_from(sources, shorter_start=config.strategy.initial is None)


def _candidates(config: Config, folder: Path, knowledge: Knowledge) -> list[Point]:
    """The settings that are in `candidates` and, for a table objective, in that table."""
    found: dict[frozenset, Point] | None = None
    for place, name in config.tables.items():
        parameters = parse_parameters(knowledge.parameters)
        try:
            rows = read_rows(_resolve(folder, name), parameters, outcomes=())
        except InputError as error:
            raise InputError(str(error), place) from None
        points = {frozenset(as_scalars(point).items()): point for point, _ in rows}
        found = points if found is None else {k: v for k, v in found.items() if k in points}
    return list((found or {}).values())
