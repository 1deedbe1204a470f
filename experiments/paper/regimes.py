"""On random queries, each term of Theorem 1 is fitted only where it is the smallest of the three,
with the mechanism that the paper uses for it. Exponents are those of the error; the exponent of
the sample complexity in 1/α is the reciprocal of the error's in n."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from experiments.paper import claims, kit
from experiments.paper.claims import Claim
from experiments.paper.kit import ANY_DATA, HARD, RANDOM, Planner, Reader, budget, error
from harness.analysis.results import Record, groups, records
from harness.present import figures, style

TITLE = "Theorem 1: three regimes"


@dataclass(frozen=True)
class Regime:
    term: str
    mechanism: str
    k_power: float
    entropy_power: float
    budget_power: float

    def bound(self, row: Record) -> float:
        growth = row["k"] ** self.k_power * math.log(row["universe"]) ** self.entropy_power
        return float(growth / budget(row) ** self.budget_power)


_REGIMES = {
    "few": Regime("k/(εα)", "ball", 1, 0, 1),
    "middle": Regime("√(k log|X|)/(εα)", "knorm", 0.5, 0.5, 1),
    "many": Regime("log|X|/(εα²)", "jl", 0, 0.5, 0.5),
}
_AXES: dict[str, tuple[str, Callable[[Record], float]]] = {
    "k": ("k", lambda row: row["k"]),
    "universe": ("log|X|", lambda row: math.log(row["universe"])),
    "epsilon": ("ε", lambda row: row["epsilon"]),
    "n": ("n", lambda row: row["n"]),
}


def plan(planner: Planner) -> None:
    pick = planner.pick
    map_universe, map_ks = pick(2048, 128), pick([16, 32, 64, 128, 256, 512], [8, 16, 32])
    centres = {
        "few": {"k": 4, "universe": pick(4096, 512), "n": 1024},
        "middle": {"k": pick(32, 8), "universe": map_universe, "n": 4096},
        "many": {"k": pick(512, 48), "universe": map_universe, "n": pick(64, 16)},
    }
    axes = {
        "few": {
            "k": pick([2, 3, 4, 6, 8], [2, 4, 6]),
            "universe": pick([64, 256, 1024, 4096, 16384], [64, 512]),
            "n": [256, 1024, 4096],
        },
        "middle": {
            "k": map_ks,
            "universe": pick([256, 1024, 2048, 4096, 16384], [32, 128]),
            "n": [1024, 4096, 16384],
        },
        "many": {
            "k": pick([128, 256, 512, 1024, 2048], [32, 48]),
            "universe": pick([512, 2048, 8192, 32768], [64, 128]),
            "n": pick([32, 64, 128, 256], [8, 16]),
        },
    }
    for name, regime in _REGIMES.items():
        mechanisms = [regime.mechanism]
        epsilons = pick([0.5, 1.0, 2.0, 4.0], [0.5, 1.0])
        for axis, values in {**axes[name], "epsilon": epsilons}.items():
            grid: Record = {**centres[name], axis: values}
            dataset, times = (ANY_DATA, 16) if name == "few" else (HARD, 1)
            times = 4 if name != "few" and axis == "universe" else times
            planner.sweep(f"{name}/{axis}", RANDOM, dataset, mechanisms, trials_times=times, **grid)
    entrants = ["constant", "ball", "knorm", "projection", "jl"]
    sizes = pick([4, 16, 64, 256, 1024, 4096], [4, 16, 256])
    planner.sweep("map", RANDOM, HARD, entrants, k=map_ks, universe=map_universe, n=sizes)


def present(reader: Reader) -> list[Claim]:
    found, table = [], []
    figure, panels = style.panels(
        12, "Theorem 1: the error in each regime, one variable at a time", columns=4, height=3.3
    )
    for line, (name, regime) in enumerate(_REGIMES.items()):
        lead = f"Theorem 1: term {regime.term}, {regime.mechanism}"
        powers = {
            "k": regime.k_power,
            "universe": regime.entropy_power,
            "epsilon": -regime.budget_power,
        }
        for column, (axis, (symbol, value)) in enumerate(_AXES.items()):
            rows = reader.rows(f"{name}/{axis}")
            x, y = [value(row) for row in rows], [error(row) for row in rows]
            if axis == "n":
                fit = [-1 / s if s < 0 else math.inf for s in reader.slope(rows, x)]
                spread = max(p[0] for p in y) / min(p[0] for p in y)
                text = f"{lead}: exponent of the sample complexity in 1/α"
                found.append(
                    claims.exponent(text, (fit[0], fit[1], fit[2]), 1 / regime.budget_power, spread)
                )
            else:
                found.append(
                    claims.exponent(
                        f"{lead}: exponent of the error in {symbol}",
                        reader.slope(rows, x),
                        powers[axis],
                        max(x) / min(x),
                    )
                )
            axes = panels[4 * line + column]
            kit.curve(axes, x, y, regime.mechanism)
            kit.guide(axes, x, [regime.bound(row) for row in rows], "the term, constant 1")
            style.log_axes(axes, symbol, f"error; term {regime.term}" if column == 0 else "")
            table += [
                {
                    "term": regime.term,
                    "varied": symbol,
                    "mechanism": r["mechanism"],
                    "k": r["k"],
                    "|X|": r["universe"],
                    "n": r["n"],
                    "ε": r["epsilon"],
                    "error": error(r),
                    "term's error": regime.bound(r),
                }
                for r in rows
            ]
        ratios = [
            claims.scaled(error(row), 1 / regime.bound(row)) for row in reader.rows(f"{name}/")
        ]
        found.append(claims.constant(f"{lead}: hidden constant of the error", ratios))
    reader.table("The error in each regime", table)
    reader.output.figure("theorem1", style.finish(figure, kit.WORST))
    reader.output.figure("theorem1-winners", _winners(reader))
    largest = reader.frame("map", k=reader.frame("map").k.max())
    labels = records(largest)[0]
    errors = figures.errors_figure(labels, largest, reader.results.theory(labels), own=False)
    reader.output.figure("theorem1-errors", errors)
    return found


def _winners(reader: Reader) -> Figure:
    ranking = reader.results.ranking
    ranking = ranking[ranking.sweep == f"{reader.name}/map"]
    ks, sizes = sorted(set(ranking.k)), sorted(set(ranking.n))
    figure, (axes,) = style.panels(
        1, f"Which mechanism wins; random queries, |X| = {ranking.universe.max():,}", height=5
    )
    table = []
    for labels, frame in groups(ranking, ["k", "n"]):
        # With T = I, jl is the projection mechanism itself.
        rows = [row for row in records(frame) if row["choice"] != "T = I"]
        firsts = sorted(row["mechanism"] for row in rows if row["rank"] == 1)
        colour = style.look(firsts[0])["color"]
        x, y = sizes.index(labels["n"]), ks.index(labels["k"])
        axes.add_patch(
            Rectangle((x - 0.49, y - 0.49), 0.98, 0.98, color=colour, alpha=0.35, linewidth=0)
        )
        axes.text(
            x,
            y,
            " =\n".join(firsts) + f"\n{rows[0]['error']:.2g}",
            ha="center",
            va="center",
            fontsize=8,
        )
        table.append(
            {
                "k": labels["k"],
                "nε": labels["n"],
                "best": " = ".join(firsts),
                "error": error(rows[0]),
            }
        )
    axes.set_xticks(range(len(sizes)), map(str, sizes))
    axes.set_yticks(range(len(ks)), map(str, ks))
    axes.set(xlabel="nε", ylabel="k", xlim=(-0.5, len(sizes) - 0.5), ylim=(-0.5, len(ks) - 0.5))
    axes.grid(False)
    reader.table(
        "The winner among constant, ball, knorm, projection and jl", table, suffix="-winners"
    )
    return style.finish(
        figure, "Each box gives the least error at the worst hard dataset; = marks a paired tie."
    )
