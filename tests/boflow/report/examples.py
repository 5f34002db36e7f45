"""Simulated campaigns whose truth is known, and a way to read their reports."""

import math

import numpy as np

from bo_campaign.record.trial import CurveStep, NewTrial
from bo_core.records import Batch, Proposal, Typed
from tests.bo_campaign.campaigns import make

QUICK = "model: {inference: map}\n"
TRAINING = """\
name: training
parameters:
  lr: {low: 1e-5, high: 0.1, log: true}
  layers: {low: 1, high: 4, type: int}
  batch_size: {choices: [16, 32, 64, 128, 256]}
  hidden: {choices: [[64], [64, 64], [256]]}
  optimiser: {choices: [adam, sgd]}
  momentum: {low: 0.5, high: 0.99, when: {optimiser: sgd}}
goal: {minimize: loss}
early_stopping: {max_step: 30}
"""
SCREEN = """\
name: ligand screen
parameters:
  ligand:
    choices: [XPhos, SPhos, RuPhos, BrettPhos, JohnPhos, PPh3, PCy3, dppf, Xantphos, BINAP]
    properties:
      price: {XPhos: 3.1, SPhos: 2, RuPhos: 2.7, BrettPhos: 6, JohnPhos: 1.5, PPh3: 0.1,
              PCy3: 0.6, dppf: 1, Xantphos: 1.2, BINAP: 2}
  base: {choices: [KOAc, CsOAc, K2CO3]}
  temperature: {low: 60, high: 120, step: 10, unit: °C}
  loading: {low: 0.5, high: 5, step: 0.25, unit: mol%}
goal: {maximize: yield, minimize: ligand.price * loading}
outcomes: {yield: {unit: "%", low: 0, high: 100}}
plate: {rows: 3, columns: 6, controls: [{ligand: SPhos, base: KOAc, temperature: 90, loading: 3}]}
"""
FORMULATION = """\
name: coating
parameters:
  resin: {low: 20, high: 80, step: 0.5, unit: "%"}
  filler: {low: 0, high: 50, step: 0.5, unit: "%"}
  solvent: {low: 0, high: 50, step: 0.5, unit: "%"}
  wax: {low: 2, high: 10, step: 0.5, or_zero: true, unit: "%"}
  cure: {low: 100, high: 200, unit: °C}
  speed: {low: 100, high: 900, unit: rpm}
constraints: ["resin + filler + solvent + wax == 100"]
goal: {maximize: hardness, subject_to: ["viscosity <= 60"]}
outcomes: {hardness: {unit: Shore D}, viscosity: {unit: mPa·s}}
"""


def training(folder):
    """Every second trial but the good ones is stopped at step 4, and one looked best by then."""
    campaign, rng, rows = make(folder, TRAINING + QUICK), np.random.default_rng(0), []
    for index, point in enumerate(campaign.problem.space.sample_points(36)):
        floor = 0.2 + 0.15 * (math.log10(point["lr"]) + 2.7) ** 2 + 0.2 / point["layers"]
        losses = floor + 1.2 * np.exp(-np.arange(30) / 5) + rng.normal(0, 0.01, 30)
        stopped = index % 2 == 1 and floor > 0.4
        curve = [
            CurveStep(i + 1, {"loss": y}) for i, y in enumerate(losses[: 4 if stopped else 30])
        ]
        status = "stopped" if stopped else "completed"
        rows.append(NewTrial(point, curve[-1].outcomes, status, curve=curve))
    rows.append(NewTrial(point | {"lr": 0.09}, {"loss": 0.01}, "stopped", curve=[*curve[:3]]))
    with campaign.writing() as ledger:
        for start in range(0, len(rows), 8):
            ledger.add_trials(rows[start : start + 8])
    return campaign


def screen(folder, drift=-6.0):
    """Four plates, on each of which all yields are `drift` higher. BINAP is never tried."""
    campaign, rng = make(folder, SCREEN + QUICK), np.random.default_rng(0)
    space = campaign.problem.space
    ligands = space.parameters["ligand"].choices
    power = dict(zip(ligands, (90, 80, 72, 95, 50, 35, 55, 30, 45, 60), strict=True))
    points = [point for point in space.sample_points(100) if point["ligand"] != "BINAP"]
    control = Proposal(campaign.problem.plate.controls[0].values, "control")
    with campaign.writing() as ledger:
        for plate in range(4):
            wells = [Proposal(point, "why") for point in points[17 * plate : 17 * plate + 17]]
            for trial in ledger.add_batch(Batch([*wells, control])):
                p = trial.params
                height = power[p["ligand"]] * math.exp(-(((p["temperature"] - 100) / 50) ** 2))
                height *= (1 - math.exp(-p["loading"])) * (0.7 if p["base"] == "K2CO3" else 1)
                y = height + drift * plate + rng.normal(0, 1)
                ledger.record(trial.id, "completed", {"yield": y if y > 5 else Typed(5, "<5")})
    return campaign


def hardness(p):
    return 0.6 * p["resin"] + p["filler"] - 0.012 * p["filler"] ** 2 + 0.1 * p["cure"]


def formulation(folder):
    """The speed is always 300, and nothing was cured above 160 °C."""
    campaign, rng, rows = make(folder, FORMULATION + QUICK), np.random.default_rng(0), []
    for point in campaign.problem.space.sample_points(40):
        point |= {"speed": 300, "cure": round(100 + 0.6 * (point["cure"] - 100))}
        outcomes = {"hardness": hardness(point), "viscosity": 90 - 1.6 * point["solvent"]}
        rows.append(NewTrial(point, {k: v + rng.normal(0, 0.3) for k, v in outcomes.items()}))
    with campaign.writing() as ledger:
        ledger.add_trials(rows)
    return campaign


def words(section):
    return " ".join(block.text for block in section.blocks if hasattr(block, "text"))


def charts(section):
    return [block for block in section.blocks if block.kind == "chart"]


def titled(section, title):
    (chart,) = (chart for chart in charts(section) if chart.title == title)
    return chart


def slice_of(section, across, up):
    def name(axis):
        return axis.get("title", {}).get("text", "").partition(" (")[0]

    (figure,) = (
        chart.figure
        for chart in charts(section)
        if [name(chart.figure["layout"][axis]) for axis in ("xaxis", "yaxis")] == [across, up]
        and not chart.title
    )
    return figure


def traces(figure, name):
    return [trace for trace in figure["data"] if trace.get("name") == name]
