"""The plain K-norm sampler, kept only as a baseline: hit-and-run with a warm-started HiGHS LP."""

import highspy
import numpy as np
from numpy.random import Generator
from scipy import sparse

from mechanisms.arrays import Floats
from mechanisms.errors import ConvergenceError


def hit_and_run(columns: Floats, start: Floats, steps: int, rng: Generator) -> Floats:
    """Walk uniformly in S - S along the axes, so that each LP differs only in a bound and a cost.

    The variables are weights p and q on the columns, and the point z = A (p - q).
    """
    rank, count = columns.shape
    sums = np.kron(np.eye(2), np.ones(count))
    rules = sparse.csr_array(
        np.block([[columns, -columns, -np.eye(rank)], [sums, np.zeros((2, rank))]])
    )
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.setOptionValue(
        "simplex_strategy", 4
    )  # Primal: a change of cost keeps the basis feasible.
    lows, highs = (np.concatenate([np.full(2 * count, end), start]) for end in (0.0, np.inf))
    solver.addVars(len(lows), lows, highs)
    sides = np.append(np.zeros(rank), [1.0, 1.0])
    solver.addRows(len(sides), sides, sides, rules.nnz, rules.indptr, rules.indices, rules.data)
    point, path = start.copy(), np.empty((steps, rank))
    for step, axis in enumerate(rng.integers(rank, size=steps)):
        variable, ends = 2 * count + int(axis), []
        solver.changeColBounds(variable, -np.inf, np.inf)
        for sign in (1.0, -1.0):
            solver.changeColCost(variable, sign)
            solver.run()
            if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise ConvergenceError("HiGHS did not solve a hit-and-run step")
            ends.append(sign * solver.getObjectiveValue())
        point[axis] = rng.uniform(ends[0], ends[1])
        solver.changeColCost(variable, 0.0)
        solver.changeColBounds(variable, point[axis], point[axis])
        path[step] = point
    return path * rng.gamma(rank + 1, size=(steps, 1))
