"""Options that several strategies have in common."""

from __future__ import annotations

from dataclasses import replace

from bo_core.catalogue.entry import AUTO, PRIOR, Option

ACQUISITION = Option(
    "ei",
    "The one-point score: ei, pi or lcb (also called ucb).",
    choices=("ei", "pi", "lcb"),
)
ONE_POINT = {
    "acquisition": ACQUISITION,
    "j": Option(AUTO, "The margin of ei and pi (auto: 0), or the multiple of σ in lcb (auto: 1)."),
}
WIDTH = {"j": Option(1.0, "The multiple of σ in the confidence bound.")}
EXPLORING_WIDTH = {"j": Option(2.0, "The multiple of σ in the confidence bound (ATS paper: 1).")}
THETA_SETS = {
    "s": Option(10, "Samples of θ in each fresh set.", low=1, high=256),
    "prior": PRIOR,
}
REDRAW = {"p": Option(0.5, "The probability of a fresh set of θ before each point.", high=1)}
VARIANCE_CONTROL = {
    "rho": Option(0.5, "A place is known once σ is under this share of the noise's.", high=100),
    "epsilon": Option(0.0, "The least sample improvement worth a trial, in standard deviations."),
    "avoid_boundary": Option(False, "Pass over points within 2% of a continuous range's ends."),
}
MONTE_CARLO = {
    "samples": Option(256, "Draws that are averaged, shared among the θ.", low=2, high=16_384),
    "joint": Option(False, "Optimise the batch's points together, not one after another."),
    "maximizer": Option(
        "lbfgs",
        "The local search: lbfgs, adam, cmaes or random.",
        choices=("lbfgs", "adam", "cmaes", "random"),
    ),
    "starts": Option(4, "Starts of the local search.", low=1, high=256),
    "steps": Option(30, "Steps of the local search.", high=10_000),
}


def monte_carlo_with(**defaults: object) -> dict[str, Option]:
    return {k: replace(o, default=defaults.get(k, o.default)) for k, o in MONTE_CARLO.items()}
