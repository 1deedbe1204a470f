"""The sections that the reports of several questions share."""

from collections.abc import Iterator

from harness.analysis.results import BUDGET, PROBLEM, SETTING, Record, Results, groups, records
from harness.present import figures, standard_tables
from harness.present.output import Output
from mechanisms.support.privacy import REPLACE

_READING_A_RANKING = (
    "A rank with = is a tie: the 95% interval of the paired difference holds 0. Ranks that start"
    " with δ are among (ε, δ) mechanisms only, whose guarantee is weaker. With MCMC, the guarantee"
    " holds for the chain's target law. A converted guarantee was proved for another kind of"
    " budget, and implies this one. Times leave out building the mechanism."
)
_METRICS = {
    "l2": "ℓ2 error is the root mean square over the queries, averaged over the trials.",
    "rms": "RMS error is the root of the mean square over both the queries and the trials.",
    "l1": "ℓ1 error is the sum of a table's absolute errors, averaged over the tables and the"
    " trials. Outside marginals, each query counts as a table.",
    "max": "ℓ∞ error is the largest error of any query, averaged over the trials.",
}
_READING_AN_AUDIT = (
    "Each bound comes from an event that was chosen on one sample and tested on a fresh one. A"
    " violation shows that the claim is false. A pass shows only that these small cases and"
    " events found no fault. Each mechanism is also audited with half its noise, by building it at"
    " a larger budget. Where that would pass too, the audit has no power, and its pass says little."
)
_MOST_FIGURES, _MOST_REGIME_ROWS = 12, 40


def errors_first(output: Output) -> None:
    regimes = standard_tables.regimes(output.results)
    if 1 < len(regimes.rows) <= _MOST_REGIME_ROWS:
        output.section("The three regimes").tables.append(output.stating(regimes))
        output.terminal.append(regimes)
    _errors(output)
    _ranking(output, folded=True)


def ranking_first(output: Output) -> None:
    _ranking(output, folded=False)
    if output.results.headlines.n.nunique() > 1:
        _errors(output)
    else:
        summary(output, "Errors, as a paper's table", folded=output.results.exact.empty)


def complexity(output: Output) -> None:
    results = output.results
    shown = standard_tables.complexity(results.complexity)
    output.section("Sample complexity")
    output.table("complexity", results.complexity, shown)
    output.terminal += shown
    for labels, frame in groups(results.complexity, PROBLEM):
        figure = figures.complexity_figure(
            labels, frame, results.curves(records(frame)[0]), own=_own(results)
        )
        output.figure(f"complexity-{_slug(labels)}", figure)
    summary(output, "The errors that the search measured", folded=True)
    audit(output)


def audit(output: Output) -> None:
    if len(output.results.audit):
        table = standard_tables.audit(output.results)
        frame = output.results.audit
        strong = set(frame.mechanism[frame.catches_halved_noise.eq(True)])
        weak = [m for m in frame.mechanism[frame.verdict == "pass"].unique() if m not in strong]
        if weak:
            output.findings.append(f"The audit would not catch halved noise in {', '.join(weak)}.")
        output.section("Privacy audit", _READING_AN_AUDIT)
        output.table("audit", output.results.audit, [table])
        output.figure("audit", figures.audit_figure(output.results.audit))
        output.terminal.append(table)


def summary(output: Output, title: str, *, folded: bool) -> None:
    output.section(title, folded=folded)
    results = output.results
    shown = [*standard_tables.errors(results.headlines), *standard_tables.exact(results)]
    output.table("summary", results.summary, shown)


def _errors(output: Output) -> None:
    results = output.results
    summary(output, "Error against n", folded=False)
    for labels, frame in groups(results.headlines, PROBLEM):
        figure = figures.errors_figure(
            labels, frame, results.curves(records(frame)[0]), results.view, own=_own(results)
        )
        output.figure(f"errors-{_slug(labels)}", figure)


def rankings(output: Output, *, folded: bool) -> None:
    output.section(
        "Ranking", f"{_METRICS[output.results.view.metric]} {_READING_A_RANKING}", folded=folded
    )
    output.table("ranking", output.results.ranking, standard_tables.rankings(output.results))


def _ranking(output: Output, *, folded: bool) -> None:
    results = output.results
    rankings(output, folded=folded)
    settings = list(groups(results.ranking, SETTING))
    for labels, frame in settings if not folded and len(settings) <= _MOST_FIGURES else []:
        budget = f"rho{labels['rho']:g}" if labels["rho"] else f"eps{labels['epsilon']:g}"
        name = f"ranking-{_slug(labels)}-n{labels['n']}-{budget}"
        output.figure(
            name, figures.ranking_figure(labels, frame, results.curves(labels), results.view)
        )
    for labels, frame in groups(results.ranking, [*PROBLEM, *BUDGET]):
        sketched = frame.n[frame.choice.str.startswith("ℓ = ", na=False)]
        sizes = sorted(set(sketched if len(sketched) else frame.n))
        n = int(sizes[len(sizes) // 2])
        output.terminal.append(standard_tables.ranking({**labels, "n": n}, frame[frame.n == n]))
    output.terminal += standard_tables.exact(results)
    if results.headlines.n.nunique() > 1:
        output.footnote = "Each ranking above is at one middle n. The report has every n."
    audit(output)


def troubles(results: Results) -> Iterator[str]:
    """What a reader of these results must be told, wherever they are shown."""
    cells = results.cells
    # A mechanism that fits some audit cases need not fit them all.
    shown = cells[
        (cells.status == "failed") | ((cells.status == "skipped") & (cells.kind != "audit"))
    ]
    for labels, group in groups(shown, ["status", "mechanism", "reason"]):
        name = labels["mechanism"] or group.kind.iloc[0]
        status = labels["status"].capitalize()
        yield f"{status}: {name}, in {len(group)} cell(s): {labels['reason']}"
    if "shortfall" in cells:
        for labels, group in groups(cells[cells.shortfall.notna()], ["mechanism"]):
            yield (
                f"Warning: {labels['mechanism']}, in {len(group)} cell(s):"
                f" {group.shortfall.iloc[0]}."
            )
    for labels, group in groups(results.poorly_mixed(), ["mechanism"]):
        yield (
            f"Warning: the chains of {labels['mechanism']} mixed poorly in {len(group)} cell(s)"
            f" (ESS down to {group.ess.min():.0f}, R-hat up to {group.rhat.max():.2f});"
            " use more trials."
        )
    for labels, group in groups(results.off_radius(), ["mechanism"]):
        yield (
            f"Warning: the noise of {labels['mechanism']} is off its law in {len(group)} cell(s):"
            f" mean(θ·ξ)/m is {max(group.virial, key=lambda v: abs(v - 1)):.3f}, and should be 1."
            " Below 1 there is too little noise. Do not quote these errors."
        )
    for name in dict.fromkeys(row["mechanism"] for row in results.understated()):
        yield (
            f"Warning: {name} is below the certified lower bound in some cells. Either its worst"
            " dataset is not among those tried, or it is not private; see `jlbench audit`."
        )


def _own(results: Results) -> bool:
    return bool(results.run.manifest["config"]["own_curves"])


def _slug(labels: Record) -> str:
    size = f"x{labels['universe']}" if labels["universe"] else f"d{labels['d']}"
    slug = f"{labels['workload']}-k{labels['k']}-{size}-{labels['family']}"
    return slug if labels["neighbours"] == REPLACE else f"{slug}-{labels['neighbours']}"
