"""Draws each paper's main comparison into docs/figures and prints its figures."""

import time
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from freshcache import Costs
from freshcache.models import delta, equal_split, load_split, multicast, palap, schedule
from freshcache.replay.workload import zipf

FIGURES = Path(__file__).parents[1] / "docs/figures"
N = 10**6
RANK = np.arange(1, N + 1.0)
PAPER = Costs.preset("paper")


def line(axes: Axes, label: str, xs: list[float], ys: list[float]) -> None:
    axes.plot(xs, ys, marker="o", markersize=4, label=label)
    print(f"  {label}: " + ", ".join(f"{x:g} -> {y:.4g}" for x, y in zip(xs, ys, strict=True)))


def delta_saving(axes: Axes) -> None:
    totals = [0.5, 1, 5, 20, 100]
    for scale in (100, 10, 1):
        savings = []
        for total in totals:
            given = total * zipf(N, 1.2), scale / RANK**1.2, PAPER
            savings.append(
                100
                - 100
                * delta.solve(*given, max_items=500).cost
                / delta.most_popular(*given, max_items=500).cost
            )
        line(axes, f"λ = {scale}/n^1.2", totals, savings)
    axes.set(
        xscale="log",
        xlabel="requests per second",
        ylabel="cost saved over most-popular, %",
        title="delta",
    )


def multicast_saving(axes: Axes) -> None:
    counts = [2, 5, 10, 20, 50, 100]
    for scale in (10, 1, 0.1):
        savings = []
        for caches in counts:
            given = 5 * caches * zipf(N, 1.2), scale / RANK**1.2, PAPER, caches
            savings.append(
                100
                - 100
                * multicast.solve(*given, max_items=1).cost
                / multicast.most_popular(*given, max_items=1).cost
            )
        line(axes, f"λ = {scale}/n^1.2", counts, savings)
    axes.set(
        xlabel="caches of one slot", ylabel="cost saved over most-popular, %", title="multicast"
    )


def split_excess(axes: Axes) -> None:
    exponents, excess = [1.2, 1.6, 2, 2.4, 2.7, 3], []
    for exponent in exponents:
        given = 5 * zipf(N, exponent), 0.1, Costs(fetch=1, stale=0.01)
        best = load_split.solve(*given)
        excess.append(100 * equal_split.cost(*given, len(best.loads)) / best.cost - 100)
    line(axes, "equal loads on as many caches", exponents, excess)
    axes.set(xlabel="Zipf exponent", ylabel="cost above the optimal split, %", title="load-split")


def palap_gain(axes: Axes) -> None:
    exponents, draws = (
        [0.01, 0.2, 0.4, 0.56, 0.8, 1.2],
        np.random.default_rng(0).choice([1, 10, 100], (200, 100)),
    )
    for label, flag in (("palap", False), ("most-popular", True)):
        hits = [
            [
                palap.solve(100 * zipf(100, z), d, max_items=20, by_popularity=flag).hit_rate
                for d in draws
            ]
            for z in exponents
        ]
        line(axes, label, exponents, np.mean(hits, axis=1).tolist())
    axes.set(xlabel="Zipf exponent", ylabel="hits per second, of 100 requests", title="palap")


def schedule_gap(axes: Axes) -> None:
    users, gaps = [400, 500, 600, 700, 800], []
    for count in users:
        problem, began = schedule.paper_instance(count), time.perf_counter()
        best = schedule.solve(problem)
        print(f"  {count} users: solved in {time.perf_counter() - began:.1f} s")
        costs = best.cost, problem.cost(schedule.pba(problem)), problem.cost(schedule.rba(problem))
        gaps.append([100 * cost / best.lower_bound - 100 for cost in costs])
    for label, column in zip(
        ("column generation", "PBA", "RBA"), zip(*gaps, strict=True), strict=True
    ):
        line(axes, label, users, list(column))
    axes.set(xlabel="users", ylabel="cost above the lower bound, %", title="schedule")


def main() -> None:
    FIGURES.mkdir(exist_ok=True)
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    for number, draw in enumerate(
        (delta_saving, multicast_saving, split_excess, palap_gain, schedule_gap), start=1
    ):
        print(draw.__name__)
        axes = figure.add_subplot(2, 3, number)
        draw(axes)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(FIGURES / "papers.png", dpi=80)
    rng = np.random.default_rng(0)
    for name, limit in (("500 slots", 500), ("no limit", np.inf)):
        given, began = (1e4 * zipf(N, 0.9), 10 ** rng.uniform(-4, 0, N), PAPER), time.perf_counter()
        delta.solve(*given, max_items=limit), delta.most_popular(*given, max_items=limit)
        print(
            f"delta and its baseline, a million keys, {name}: {time.perf_counter() - began:.1f} s"
        )


if __name__ == "__main__":
    main()
