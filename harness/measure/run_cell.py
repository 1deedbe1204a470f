"""Runs a cell of any kind, and turns whatever goes wrong into its outcome."""

from harness.audit.search import audit
from harness.measure import probes, trials
from harness.measure.cells import Cell, Outcome, Problem
from harness.measure.guard import BadRelease
from mechanisms.errors import NotApplicable
from mechanisms.workloads import RowWorkload

_ON_A_PROBLEM = {
    "trials": trials.measure,
    "geometry": probes.workload_geometry,
    "distortion": probes.distortion,
}


def run_cell(problem: Problem | None, cell: Cell) -> Outcome:
    try:
        return audit(cell) if problem is None else _ON_A_PROBLEM[cell.kind](problem, cell)
    except NotApplicable as reason:
        return Outcome("skipped", " ".join(str(reason).split()))
    except BaseException as error:  # A plug-in may raise anything, SystemExit included.
        if _wanted_a_matrix(error):
            return Outcome("skipped", "it needs a finite universe, given as a query matrix")
        kind = "" if isinstance(error, BadRelease) else f"{type(error).__name__}: "
        return Outcome("failed", " ".join(f"{kind}{error}".split()))


def _wanted_a_matrix(error: BaseException) -> bool:
    return (
        isinstance(error, AttributeError)
        and error.name == "matrix"
        and isinstance(error.obj, RowWorkload)
    )
