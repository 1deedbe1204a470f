"""Does JL ever beat projection with K-norm noise? Each is taken at its own worst dataset, and the
difference is paired by trial. The claim is about the setting that favours JL most, so its interval
is Bonferroni-corrected for all the settings tried. jl has ℓ = nε; quarter_jl has ℓ = nε/4 and the
maximum-entropy lift. The marginals are the setting of Theorem 25's experiment that favoured JL
most, measured again with new seeds and four times the trials."""

from experiments.paper import claims, kit
from experiments.paper.claims import Claim
from experiments.paper.kit import HARD, RANDOM, Planner, Reader
from harness.analysis.intervals import TAIL, Point
from harness.analysis.results import Record, groups
from harness.present import style

TITLE = "Section 3: is the sketch needed?"
_SKETCHES = ("jl", "quarter_jl")
_QUARTER = {"quarter_jl": {"name": "jl", "c": 0.25, "lift": "max_entropy"}}


def plan(planner: Planner) -> None:
    shapes = planner.pick([(128, 2048), (512, 2048), (768, 2048), (256, 16384)], [(32, 128)])
    for k, universe in shapes:
        sizes = [n for n in planner.pick([4, 8, 16, 32, 64, 128, 256], [4, 8, 16]) if n < k]
        mechanisms = ["projection", *_SKETCHES, "constant"]
        planner.sweep(
            "random", RANDOM, HARD, mechanisms, options=_QUARTER, k=k, universe=universe, n=sizes
        )
    planner.sweep(
        "marginals",
        {"name": "conjunctions", "width": 3},
        HARD,
        ["projection", "jl", "constant"],
        d=planner.pick(12, 6),
        n=planner.pick(16, 8),
        trials_times=4,
        rebuilds_times=4,
        seed_offset=1,
    )


def present(reader: Reader) -> list[Claim]:
    def rival(row: Record, name: str) -> Record:
        return reader.rows(mechanism=name, k=row["k"], universe=row["universe"], n=row["n"])[0]

    def gap(row: Record, tail: float = TAIL) -> Point:
        return reader.results.difference(row, rival(row, "projection"), tail)

    found = []
    for name in _SKETCHES:
        rows = reader.rows("random", mechanism=name)
        useful = [
            row
            for row in rows
            if rival(row, "projection")["error"] < rival(row, "constant")["error"]
        ]
        for where, subset in (
            ("on random queries", rows),
            ("on them, where that beats a constant", useful),
        ):
            if subset:
                least = claims.extreme(
                    [gap(row, TAIL / len(subset)) for row in subset], largest=False
                )
                text = f"Section 3: does {name} beat projection {where}? Least difference"
                found.append(claims.inequality(text, least, most=0))
    (repeated,) = reader.rows("marginals", mechanism="jl")
    text = "Section 3: does jl beat projection on width-3 conjunctions, with new seeds? Difference"
    found.append(claims.inequality(text, gap(repeated), most=0))
    shapes = list(groups(reader.frame("random"), ["k", "universe"]))
    figure, panels = style.panels(
        len(shapes), f"{TITLE} Random queries; below zero, JL wins", columns=2, height=3.8
    )
    for axes, (shape, _) in zip(panels, shapes, strict=True):
        own = [row for row in reader.rows(**shape) if row["mechanism"] != "projection"]
        kit.curves(axes, own, lambda row: row["n"], gap)
        axes.axhline(0, color=style.look("projection")["color"], linewidth=1.2, label="projection")
        style.log_axes(axes, "nε", None)
        axes.set(ylabel="error, less projection's")
        axes.set_title(f"k = {shape['k']:,}, |X| = {shape['universe']:,}", fontsize=10)
    table = [
        {
            "workload": r["workload"],
            "k": r["k"],
            "|X|": r["universe"],
            "nε": r["n"],
            "mechanism": r["mechanism"],
            "error": r["error"],
            "projection": rival(r, "projection")["error"],
            "difference": gap(r),
        }
        for r in reader.rows()
        if r["mechanism"] in _SKETCHES
    ]
    reader.table("JL against projection with K-norm noise", table)
    reader.output.figure("section3", style.finish(figure, kit.WORST))
    return found
