"""A campaign file said back in words, for `check` and for the lab page."""

from __future__ import annotations

from dataclasses import dataclass

from bo_campaign.campaign import Campaign
from bo_campaign.config.edits import effects_of_edit
from bo_campaign.config.sections import PoolConfig, format_duration
from bo_campaign.running.budget import Budget
from bo_campaign.wording import counted, show, show_pairs
from bo_core.problem.combinations import describe_combination
from bo_core.status import Status


@dataclass(frozen=True)
class Restatement:
    """`goal` follows "will". `parameters` and `facts` pair a name or a topic with its words."""

    goal: str
    parameters: list[tuple[str, str]]
    facts: list[tuple[str, str]]
    warnings: list[str]


def restate(campaign: Campaign, setting: str = "setting") -> Restatement:
    """`setting` is the reader's word for one point of the space."""
    config, problem, objective = campaign.config, campaign.problem, campaign.config.objective
    space = problem.space
    rows = [("Outcome", f"{y}: {entry.describe()}") for y, entry in problem.goal.declared.items()]
    rows += [("Outcome", f"{y}: computed, and never measured") for y in problem.goal.computed]
    if problem.goal.exact:
        rows.append(("Computed", f"{', '.join(problem.goal.exact)}: exact, and never measured"))
    rows += [("Constraint", text) for text in dict.fromkeys(space.constraints.texts)]
    rows += [("Never", describe_combination(entry)) for entry in space.forbidden]
    if problem.plate:
        rows.append(("Plate", problem.plate.describe()))
        for control in problem.plate.controls:
            wells = ", ".join(control.place.wells)
            rows.append(
                ("Control", f"{show_pairs(control.values) or 'the usual values'}, in {wells}")
            )
    if not problem.plate:
        rows += [("Control", show_pairs(c.values) or "the usual values") for c in problem.controls]
    if problem.blocks:
        rows.append(("Offsets", f"each {' and each '.join(problem.blocks)} may read high or low"))
    if space.size is not None:
        source = f" among the rows of {config.candidates}" if config.candidates else ""
        rows.append(("Space", f"{counted(space.size, f'valid {setting}')}{source}"))
    if space.left_out:
        rows.append(("Left out", space.left_out))
    if objective is None:
        rows.append(("Results", "come from the lab, in sheets: `boflow suggest`, `boflow tell`"))
    else:
        target = getattr(objective, objective.kind)
        if objective.command:
            target = " ".join(w if isinstance(w, str) else f"[{' '.join(w)}]" for w in target)
        limit = f", for at most {format_duration(objective.timeout)}" if objective.timeout else ""
        rows.append(("Objective", f"{objective.kind} {target}{limit}"))
        if objective.env:  # The values may be secrets.
            rows.append(("Variables", ", ".join(objective.env)))
        rows += [("Pool", f"{name}: {_pool(pool)}") for name, pool in config.active_pools.items()]
    budget = Budget(campaign)
    size = counted(budget.choice_size, setting)
    if problem.strategy.sizes_batch:
        size = f"up to {size}"
    pace = f"{size} at a time" if budget.fills_slots else f"{size} a batch"
    if config.mode == "async":
        pace = "refilling each slot once it is free"
    repeats = f", each evaluated {problem.replicates} times" if problem.replicates > 1 else ""
    options = f" ({show_pairs(problem.strategy.options)})" if problem.strategy.options else ""
    rows.append(("Strategy", f"{problem.strategy.name}{options}, {pace}{repeats}"))
    rows += [("Source", f"{source.name}: {source.describe()}") for source in problem.sources]
    for name in dict.fromkeys(campaign.knowledge.gone):
        rows.append(("Gone", f"{name} or its results are gone, so the ledger's copy of it is used"))
    first = "the defaults, then " if space.default else ""
    if problem.sources:
        first += "three in five where the sources promise most and the others "
    until = f"until there are {counted(problem.initial, 'result')}"
    if cheap := problem.goal.cheap_level:
        until = f"at {show_pairs(cheap)}, and then a few of those in full"
    rows.append(("Start", f"{first}space-filling, {until}"))
    if config.cost or (objective and problem.cost):
        known = "exact" if problem.cost and problem.cost.is_exact else "learnt from the results"
        rows.append(("Cost", f"{config.active_cost}, {known}, and weighed against promise"))
    rows.append(("Budget", budget.describe()))
    if stopping := problem.early_stopping:
        length = (
            f"up to step {stopping.max_step}" if stopping.max_step else "whose length is learnt"
        )
        rows.append(("Early stop", f"by the curve of {stopping.outcome}, {length}"))
    if config.stop.target is not None:
        rows.append(("Stop", f"once a result reaches {show(config.stop.target)}"))
    if config.stop.patience:
        rows.append(("Stop", f"after {counted(config.stop.patience, 'batch')} without progress"))
    if config.stop.expected_gain is not None:
        rows.append(("Stop", f"once a batch is expected to gain under {config.stop.expected_gain}"))
    if revisions := campaign.ledger.revisions():
        edited = revisions[-1].data != campaign.document.data
        kept = ", all kept under the edited file" if edited else ""
        rows.append(("Recorded", f"{counted(len(campaign.ledger.trials()), 'trial')}{kept}"))
    rows += [
        ("Recorded", text) for text in effects_of_edit(campaign.document.data, campaign.ledger)
    ]
    measured = {
        name for trial in campaign.ledger.trials(Status.COMPLETED) for name in trial.outcomes
    }
    unmeasured = [name for name in problem.goal.outcomes if measured and name not in measured]
    return Restatement(
        problem.goal.describe(),
        [(name, parameter.describe()) for name, parameter in space.parameters.items()],
        rows,
        [f"no recorded trial has measured '{name}'." for name in unmeasured],
    )


def _pool(pool: PoolConfig) -> str:
    if pool.slurm:
        gpus = (
            f", each with {counted(pool.per_trial, 'GPU')}"
            if "per_trial" in pool.model_fields_set
            else ""
        )
        return f"{counted(pool.slots, 'SLURM job')} at a time{gpus}"
    if pool.dask:
        needs = f", each trial taking {show_pairs(pool.resources)}" if pool.resources else ""
        return f"the Dask cluster at {pool.dask}{needs}"
    devices = f" on GPU {', '.join(map(str, pool.devices))}" if pool.devices else ""
    return f"{counted(pool.slots, 'trial')} at a time{devices}"
