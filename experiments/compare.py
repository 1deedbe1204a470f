"""Which mechanism is best on this workload and dataset, and by how much?"""

from collections.abc import Mapping
from typing import Any

from experiments import audit, errors
from harness.analysis.results import PROBLEM, SETTING, groups
from harness.execute.sweep import Plan
from harness.present import figures, standard_tables
from harness.present.output import Output

_HOW_TO_READ = (
    "ℓ2 error is the root mean square over the queries, averaged over the trials. A rank with ="
    " is a tie: the 95% interval of the paired difference holds 0. Ranks that start with δ are"
    " among (ε, δ) mechanisms only, whose guarantee is weaker. With MCMC, the guarantee holds for"
    " the chain's target law. Times leave out building the mechanism."
)
_MOST_FIGURES = 12


def plan(config: Mapping[str, Any], into: Plan) -> None:
    errors.plan(config, into)


def present(output: Output) -> None:
    results = output.results
    show_ranking(output, folded=False)
    if results.headlines.n.nunique() > 1:
        errors.show_errors(output)
    else:
        output.section("Errors, as a paper's table", folded=True)
        output.table("summary", results.summary, standard_tables.errors(results.headlines))


def show_ranking(output: Output, *, folded: bool) -> None:
    results = output.results
    output.section("Ranking", _HOW_TO_READ, folded=folded)
    output.table("ranking", results.ranking, standard_tables.rankings(results))
    settings = list(groups(results.ranking, SETTING))
    for labels, frame in settings if not folded and len(settings) <= _MOST_FIGURES else []:
        name = f"ranking-{errors.slug(labels)}-n{labels['n']}-eps{labels['epsilon']:g}"
        output.figure(name, figures.ranking_figure(labels, frame, results.theory(labels)))
    # The terminal gets the middle n of each workload.
    for labels, frame in groups(results.ranking, [*PROBLEM, "epsilon"]):
        sizes = sorted(set(frame.n))
        n = int(sizes[len(sizes) // 2])
        output.terminal.append(standard_tables.ranking({**labels, "n": n}, frame[frame.n == n]))
    if len(results.audit):
        audit.present(output)
