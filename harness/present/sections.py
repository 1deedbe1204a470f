"""The sections that the reports of several questions share."""

import pandas as pd

from harness.analysis.results import (
    BUDGET,
    PROBLEM,
    SCORES,
    SETTING,
    Record,
    Results,
    groups,
    records,
)
from harness.present import comparison, curves, figures, standard_tables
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
_MOST_FIGURES, _MOST_REGIME_ROWS, _MOST_COLUMNS = 12, 40, 12
_COMPARED = [
    "title",
    "k",
    "n",
    "neighbours",
    "epsilon",
    "delta",
    "rho",
    "mechanism",
    "metric",
    "units",
    *SCORES,
    "rank",
    "trials",
]


def errors_first(output: Output) -> None:
    _comparison(output)
    regimes = standard_tables.regimes(output.results)
    if 1 < len(regimes.rows) <= _MOST_REGIME_ROWS:
        output.section("The three regimes", folded=True).tables.append(output.stating(regimes))
        output.terminal.append(regimes)
    _errors(output, "n")
    _ranking(output, drawn=False)


def ranking_first(output: Output) -> None:
    _comparison(output)
    _errors(output, None)
    _ranking(output, drawn=True)


def _comparison(output: Output) -> None:
    results = output.results
    output.findings += comparison.findings(results, output.names)
    if shown := comparison.tables(results, output.names):
        wide = max(len(table.header) for table in shown) > _MOST_COLUMNS
        output.section("Errors, as a paper's table", _METRICS[results.view.metric], folded=wide)
        output.table("comparison", results.ranking[_COMPARED], shown)


def complexity(output: Output) -> None:
    results = output.results
    shown = standard_tables.complexity(results.complexity)
    output.section("Sample complexity")
    output.table("complexity", results.complexity, shown)
    output.terminal += shown
    searches, found = len(results.complexity), (results.complexity.status == "found").sum()
    output.findings.append(f"Of {searches} searches, {found} found the smallest n that reaches α.")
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
        violators = frame.mechanism[frame.verdict == "violation"].unique()
        passed = frame.mechanism[frame.verdict == "pass"].nunique()
        output.findings.append(
            f"The audit shows that the claim is false for {', '.join(violators)}."
            if len(violators)
            else f"The audit found no violation in {passed} mechanism(s), which is no proof."
        )
        strong = set(frame.mechanism[frame.catches_halved_noise.eq(True)])
        weak = [m for m in frame.mechanism[frame.verdict == "pass"].unique() if m not in strong]
        if weak:
            powerless = f"The audit would not catch halved noise in {', '.join(weak)}."
            output.findings.append(powerless)
            output.footnotes.append(powerless)
        output.section("Privacy audit", _READING_AN_AUDIT)
        output.table("audit", output.results.audit, [table])
        output.figure("audit", figures.audit_figure(output.results.audit))
        output.terminal.append(table)


def summary(output: Output, title: str, *, folded: bool) -> None:
    output.section(title, folded=folded)
    results = output.results
    shown = [*standard_tables.errors(results.headlines), *standard_tables.exact(results)]
    output.table("summary", results.summary, shown)


def _errors(output: Output, otherwise: str | None) -> None:
    """Against what was varied; or if nothing was, against `otherwise`."""
    results, frame = output.results, output.results.headlines
    summary(output, "Every error, with its interval", folded=results.exact.empty)
    x = curves.x_axis(frame, output.settings.x) or otherwise
    if not x or frame.empty:
        return

    def draw(name: str, rows: pd.DataFrame, axis: str) -> None:
        output.figure(name, curves.errors_figure(results, rows, axis, own=_own(results)))

    problems = list(groups(frame[frame[x].notna()], PROBLEM))
    if len(problems) > 1 and len(curves.panels_of(frame, x)) <= _MOST_FIGURES:
        draw("errors", frame, x)
    for labels, rows in problems:
        own = x if x not in ("k", "universe") else curves.x_axis(rows, None) or otherwise
        if own or len(problems) == 1:
            draw(f"errors-{_slug(labels)}", rows, own or x)


def rankings(output: Output, *, folded: bool) -> None:
    output.section(
        "Ranking", f"{_METRICS[output.results.view.metric]} {_READING_A_RANKING}", folded=folded
    )
    output.table("ranking", output.results.ranking, standard_tables.rankings(output.results))


def _ranking(output: Output, *, drawn: bool) -> None:
    results = output.results
    rankings(output, folded=True)
    settings = list(groups(results.ranking, SETTING))
    for labels, frame in settings if drawn and len(settings) <= _MOST_FIGURES else []:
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
    if len(settings) > len(results.ranking.drop_duplicates([*PROBLEM, *BUDGET])):
        output.footnotes.append("Each ranking above is at one middle n. The report has every n.")
    audit(output)


def _own(results: Results) -> bool:
    return bool(results.run.manifest["config"]["own_curves"])


def _slug(labels: Record) -> str:
    size = f"x{labels['universe']}" if labels["universe"] else f"d{labels['d']}"
    slug = f"{labels['workload']}-k{labels['k']}-{size}-{labels['family']}"
    return slug if labels["neighbours"] == REPLACE else f"{slug}-{labels['neighbours']}"
