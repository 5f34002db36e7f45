"""`auto` beside the peers."""

from __future__ import annotations

import math

from benchmarks import papers, problems
from benchmarks.store import Store
from benchmarks.tables.arithmetic import geometric_mean
from benchmarks.tables.results import Results, finals, markdown, signed


def against_the_best(results: Results) -> str:
    rows = []
    for problem, runs in results.runs.items():
        # One seed gives no standard error, and would often be best by luck.
        rivals = [name for name in runs if name != "auto" and len(runs[name]) > 1]
        if "auto" in runs and rivals:
            rival = results.best_of(problem, rivals)
            lead = results.lead(problem, "auto", rival)
            rows.append([problem, rival, signed(lead)])
    return markdown(
        "The lead of `auto` over the best peer, in standard errors of the difference of means.",
        ["Problem", "Best peer", "Lead"],
        rows,
    )


def ratios(results: Results) -> str:
    rows = []
    for peer in results.contenders:
        shared = [
            problem for problem in results.runs if results.has(problem, "auto", "random", peer)
        ]
        if peer == "auto" or not shared:
            continue
        regret = geometric_mean(
            results.regret(p).median(results.finals(p, "auto"))
            / results.regret(p).median(results.finals(p, peer))
            for p in shared
        )
        speeds = [results.seconds(p, peer) / results.seconds(p, "auto") for p in shared]
        timed = peer != "random" and not math.isnan(sum(speeds))
        speed = f"{geometric_mean(speeds):.3g}" if timed else ""
        rows.append([peer, len(shared), f"{regret:.2f}", speed])
    return markdown(
        "Geometric means over problems: the median regret of `auto` over the peer's, and the "
        "peer's time for a batch over that of `auto`.",
        ["Peer", "Problems", "Regret ratio", "Time ratio"],
        rows,
    )


def details(results: Results) -> str:
    names = results.contenders
    regrets, seconds = [], []
    for problem, runs in results.runs.items():
        if "random" in runs:
            regret = results.regret(problem)
            medians = {name: regret.median(results.finals(problem, name)) for name in runs}
            regrets.append([problem, *(f"{medians[n]:.3g}" if n in runs else "" for n in names)])
        times = (results.seconds(problem, n) if n in runs else math.nan for n in names)
        seconds.append([problem, *("" if math.isnan(each) else f"{each:.2g}" for each in times)])
    return markdown(
        "Median regret, floored at 1e-3 of random search's.", ["Problem", *names], regrets
    ) + markdown("CPU seconds a batch, on one thread.", ["Problem", *names], seconds)


def against_the_paper(results: Results) -> str:
    rows = []
    for column in problems.ATS_TABLE:
        if results.has(column, "auto"):
            best = min(
                (papers.published(row, column)[0] for row in papers.ATS_PUBLISHED), key=float
            )
            rows.append([column, results.cell(column, "auto"), best])
    return markdown(
        "`auto` and the best entry of each column of the ATS paper's table.",
        ["Problem", "auto", "Published"],
        rows,
    )


def peers(store: Store) -> str:
    results = Results(store, "peers")
    caption = (
        "The final score, mean ± standard error. 5 + 7×10 is 5 shared starting points and 7 "
        "batches of 10. Lower is better, unless marked ↑."
    )
    others = (against_the_best, ratios, against_the_paper, details)
    return finals(results, caption) + "".join(table(results) for table in others)


def goals(store: Store) -> str:
    caption = "Tables over 20 seeds; an outcome constraint, and hypervolume, over 10."
    return finals(Results(store, "goals"), caption)


def off_centre(store: Store) -> str:
    return finals(Results(store, "off-centre"), "With and without the trend.")


def wide(store: Store) -> str:
    return finals(Results(store, "wide"), "A campaign in 50 dimensions.")
