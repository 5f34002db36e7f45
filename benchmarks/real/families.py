"""Which families of tables are reported, which are tuned on, and how often each is run.

The split looks at no result. The families are grouped by what they offer. Within a group they go
in alphabetical order to the half that has fewer, or in a tie to the reported one. Three start in
the reported half, because the `peers` suite reports them too.
"""

from __future__ import annotations

MANY, RELATED, FEW, PLAIN = "many choices", "related tasks", "few choices", "plain"
MANY_CHOICES = 50
"""From this many choices on, a factor with molecules or descriptors puts its family in MANY."""

SPLIT = {
    "reported": {
        MANY: ("minerva_ni_suzuki", "ni_additives"),
        RELATED: ("amide_coupling", "nmt", "openml_random_forest", "suzuki_cernak"),
        FEW: ("catechol", "edbo_direct_arylation", "redoxmers"),
        PLAIN: (
            "benzylation",
            "crossed_barrel",
            "edboplus_suzuki_b1",
            "nasbench201",
            "perovskite_bandgap",
            "perovskite_stability",
            "suzuki_continuous",
        ),
    },
    "tuning": {
        MANY: ("mmli_opv", "photoswitch"),
        RELATED: ("chan_lam", "oer_plate", "reizman_suzuki", "xgboost"),
        FEW: ("alkylation_deprotection", "dye_lasers", "vapdiff_crystal"),
        PLAIN: ("alkox", "baumgartner_cn", "colors", "fullerenes", "opv_photodegradation", "snar"),
    },
}
FIRST_SEED = {"reported": 0, "tuning": 1000}
RUNS = 16
"""Runs of each family. Each has a seed of its own and takes the family's next task."""
FEWER_RUNS = {
    ("optuna-gp", "none"): 8,
    ("baybe", "none"): 2,
    ("baybe", "smiles"): 2,
    ("baybe", "related"): 1,
}
"""By contender and condition: the slow peers make only the first of those runs."""


def families(half: str) -> list[str]:
    return sorted(name for group in SPLIT[half].values() for name in group)
