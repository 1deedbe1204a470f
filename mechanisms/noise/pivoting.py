"""Compiled kernels for exact Hamiltonian dynamics under the norm of S - S.

The norm is the linear program min {sum_j cost_j |x_j| : A x = (z, 0)}. Each chain holds a basis
of signed columns, its inverse, and a dual vector y. The invariant is that the basis is optimal:
the basic weights are non-negative, y . b = cost for each basic column b, and |y . a_j| <= cost_j
for all the others. While it holds, the force is -y and each weight is a quadratic in time.

Chains pivot in step, so that pricing is one matrix product. That product is in float32 and only
shortlists columns: the ratio test on the shortlist is in float64. A chain stores each column's
distance from being tight, not its price, so that float32 can still tell near-ties apart.
"""

from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Floats, Ints, Singles
from mechanisms.compiled import kernel, step

_ROUNDING = 1e-4  # A generous bound on the relative error of a float32 product.
_LEAST_SLACK, _MOST_SLACK = 1e-12, 1e-4  # How far a stored distance may be from the true one.
_ZERO = np.float32(0)
_FEW = 4  # A shortlist of this length is no sign of stale distances.
_SMALLEST_PIVOT = 1e-10
BLOCK_BITS = 8
BLOCK = 1 << BLOCK_BITS


class Program(NamedTuple):
    columns: Floats  # (N, m + 1): each whitened column, then a one
    blocks: Singles  # (blocks, m + 1, width): the same, transposed and cut to fit the cache
    costs: Floats  # (N,)
    radius: float  # the length of the longest column


class Bases(NamedTuple):
    """One row of each array for each chain."""

    members: Ints  # the basic columns; -1 marks a unit vector that no column has replaced yet
    signs: Floats
    inverse: Floats
    dual: Floats
    above: Singles  # (blocks, chains, width): cost - dual . column
    below: Singles  # the same shape: cost + dual . column
    weight: Floats
    speed: Floats
    pull: Floats  # minus the weights' acceleration


class _Wear(NamedTuple):
    """What each chain has gathered since its distances were last computed afresh."""

    drift: Floats  # a bound on their error
    ties: Ints  # the columns that it had to tell apart in float64


@step
def _first_root(weight: Floats, speed: Floats, pull: Floats, times: Floats) -> int:
    """Fill in when each weight reaches zero, and return the earliest."""
    for i in range(len(weight)):
        p, q, h = max(weight[i], 0.0), speed[i], pull[i]
        discriminant = q * q + 2 * h * p
        root = np.sqrt(max(discriminant, 0.0))
        falling = q < 0
        time = (2 * p if falling else q + root) / (root - q if falling else h)
        reaches = (discriminant >= 0) if falling else (h > 0)
        times[i] = time if reaches else np.inf
    first, earliest = 0, times[0]
    for i in range(1, len(weight)):
        if times[i] < earliest:
            first, earliest = i, times[i]
    return first


@step
def _drift(weight: Floats, speed: Floats, pull: Floats, time: float) -> None:
    for i in range(len(weight)):
        weight[i] += time * (speed[i] - 0.5 * time * pull[i])
        speed[i] -= time * pull[i]


@step
def _step_bound(
    bases: Bases, slopes: Singles, chain: int, slack: np.float32, blur: np.float32, rates: Singles
) -> float:
    """An upper bound on the dual step at which some column turns tight.

    It holds while distances are off by at most `slack`, and slopes by at most `blur`.
    """
    bits = rates.view(np.int32)  # Non-negative floats order as integers, whose max vectorises.
    width = slopes.shape[2]
    for j in range(width):
        rates[j] = 0
    for block in range(len(slopes)):
        above, below = bases.above[block, chain], bases.below[block, chain]
        slope = slopes[block, chain]
        for j in range(width):
            room = _ahead(above[j], below[j], slope[j])
            rate = (abs(slope[j]) - blur) / (abs(room) + slack)
            rates[j] = rate if rate > rates[j] else rates[j]
    top = np.int32(0)
    for j in range(width):
        top = max(top, bits[j])
    bits[0] = top
    return 1.0 / rates[0]


@step
def _ahead(above: np.float32, below: np.float32, slope: np.float32) -> np.float32:
    return above if slope > _ZERO else below


@step
def _may_turn_tight(
    room: np.float32, slope: np.float32, reach: np.float32, margin: np.float32
) -> np.bool_:
    return (room - reach * abs(slope) <= margin) & (slope != _ZERO)


@step
def _ratio_test(
    program: Program,
    bases: Bases,
    slopes: Singles,
    chain: int,
    row: int,
    slack: np.float32,
    blur: np.float32,
    rates: Singles,
) -> tuple[int, float, float, int]:
    """The column that first turns tight as `row` leaves.

    Returns its index, its sign, the step, and how many columns were shortlisted.
    """
    leaving = bases.members[chain, row]
    best, sign, shortlisted = leaving, -bases.signs[chain, row], 0
    length = 2 * program.costs[leaving] if leaving >= 0 else np.inf
    reach = np.float32(min(_step_bound(bases, slopes, chain, slack, blur, rates), length))
    margin = slack + reach * blur
    direction, dual = bases.inverse[chain, row], bases.dual[chain]
    width = slopes.shape[2]
    for block in range(len(slopes)):
        above, below = bases.above[block, chain], bases.below[block, chain]
        slope = slopes[block, chain]
        first, last = np.int32(width), np.int32(-1)
        for j in range(width):
            near = _may_turn_tight(_ahead(above[j], below[j], slope[j]), slope[j], reach, margin)
            first = min(first, np.int32(j if near else width))
            last = max(last, np.int32(j if near else -1))
        for j in range(first, last + 1):
            if not _may_turn_tight(_ahead(above[j], below[j], slope[j]), slope[j], reach, margin):
                continue
            shortlisted += 1
            index = block * width + j
            column = program.columns[index]
            exact_slope, exact_price = 0.0, 0.0
            for i in range(len(column)):
                exact_slope -= direction[i] * column[i]
                exact_price += dual[i] * column[i]
            if abs(exact_slope) > _SMALLEST_PIVOT:
                side = 1.0 if exact_slope > 0 else -1.0
                ratio = (program.costs[index] - side * exact_price) / abs(exact_slope)
                if ratio < length:
                    best, sign, length = index, side, ratio
    return best, sign, length, shortlisted


@step
def _reprice(program: Program, bases: Bases, chain: int, index: int) -> None:
    """Compute one column's distances afresh, in float64."""
    column, dual, price = program.columns[index], bases.dual[chain], 0.0
    for i in range(len(column)):
        price += dual[i] * column[i]
    block, at = index >> BLOCK_BITS, index & (BLOCK - 1)
    bases.above[block, chain, at] = program.costs[index] - price
    bases.below[block, chain, at] = program.costs[index] + price


@step
def _exchange(
    bases: Bases, chain: int, row: int, column: Floats, sign: float, force: Floats, scaled: Floats
) -> None:
    """Put sign * column in `row`, updating the inverse and the weights' motion in one pass."""
    inverse, weight = bases.inverse[chain], bases.weight[chain]
    speed, pull = bases.speed[chain], bases.pull[chain]
    size = len(column)
    pivot, row_pull = 0.0, 0.0
    for j in range(size):
        pivot += inverse[row, j] * column[j]
        row_pull += inverse[row, j] * force[j]
    for j in range(size):
        scaled[j] = inverse[row, j] / pivot
    row_speed, row_pull = speed[row] / pivot, row_pull / pivot
    for i in range(0, size - 3, 4):
        a, b, c, d = inverse[i], inverse[i + 1], inverse[i + 2], inverse[i + 3]
        wa = wb = wc = wd = fa = fb = fc = fd = 0.0
        for j in range(size):
            x, f = column[j], force[j]
            wa, wb, wc, wd = wa + a[j] * x, wb + b[j] * x, wc + c[j] * x, wd + d[j] * x
            fa, fb, fc, fd = fa + a[j] * f, fb + b[j] * f, fc + c[j] * f, fd + d[j] * f
        _eliminate(a, scaled, wa)
        _eliminate(b, scaled, wb)
        _eliminate(c, scaled, wc)
        _eliminate(d, scaled, wd)
        for offset, (share, own) in enumerate(((wa, fa), (wb, fb), (wc, fc), (wd, fd))):
            speed[i + offset] -= share * row_speed
            pull[i + offset] = own - share * row_pull
    for i in range(size - size % 4, size):
        share = own = 0.0
        for j in range(size):
            share += inverse[i, j] * column[j]
            own += inverse[i, j] * force[j]
        _eliminate(inverse[i], scaled, share)
        speed[i] -= share * row_speed
        pull[i] = own - share * row_pull
    for j in range(size):
        inverse[row, j] = sign * scaled[j]
    weight[row], speed[row], pull[row] = 0.0, sign * row_speed, sign * row_pull


@step
def _eliminate(row: Floats, pivot_row: Floats, share: float) -> None:
    for j in range(len(row)):
        row[j] -= share * pivot_row[j]


@step
def _shift(bases: Bases, slopes: Singles, chain: int, length: np.float32) -> None:
    for block in range(len(slopes)):
        above, below = bases.above[block, chain], bases.below[block, chain]
        slope = slopes[block, chain]
        for j in range(len(slope)):
            above[j] -= length * slope[j]
            below[j] += length * slope[j]


@step
def _pivot(
    program: Program,
    bases: Bases,
    wear: _Wear,
    slopes: Singles,
    chain: int,
    row: int,
    gravity: float,
    rates: Singles,
    scratch: Floats,
) -> bool:
    """One dual simplex pivot. Returns False if no column can enter."""
    members, dual = bases.members[chain], bases.dual[chain]
    for index in members:  # Basic columns stay out of the ratio test by index, not by tolerance.
        if index >= 0:
            slopes[index >> BLOCK_BITS, chain, index & (BLOCK - 1)] = 0
    square = 0.0
    for entry in bases.inverse[chain, row]:
        square += entry * entry
    blur = _ROUNDING * program.radius * np.sqrt(square)
    slack = np.float32(min(_LEAST_SLACK + wear.drift[chain], _MOST_SLACK))
    entering, sign, length, shortlisted = _ratio_test(
        program, bases, slopes, chain, row, slack, np.float32(blur), rates
    )
    if entering < 0:
        return False

    force = scratch[0]
    for i in range(len(dual)):
        dual[i] -= length * bases.inverse[chain, row, i]
        force[i] = gravity * dual[i]
    force[-1] = 0.0
    wear.drift[chain] += abs(length) * blur
    wear.ties[chain] += max(0, shortlisted - _FEW)
    if wear.ties[chain] > len(program.costs) // 4:
        # On a degenerate facet the steps are tiny, so fresh distances stay sharp for long.
        for index in range(len(program.costs)):
            _reprice(program, bases, chain, index)
        wear.drift[chain], wear.ties[chain] = 0.0, 0
    else:
        _shift(bases, slopes, chain, np.float32(length))
        if members[row] >= 0:
            _reprice(program, bases, chain, members[row])
    _exchange(bases, chain, row, program.columns[entering], sign, force, scratch[1])
    members[row], bases.signs[chain, row] = entering, sign
    return True


@kernel
def advance(program: Program, bases: Bases, duration: float, gravity: float, limit: int) -> int:
    """Move every chain for `duration`. Returns the pivots made, or -1 if a chain got stuck.

    With gravity = 0 the motion is a straight line. Unit vectors in a basis leave first.
    """
    chains, size = bases.members.shape
    left = np.full(chains, duration)
    rows = np.zeros(chains, dtype=np.int64)
    directions = np.zeros((chains, size), dtype=np.float32)
    slopes = np.empty_like(bases.above)
    wear = _Wear(np.zeros(chains), np.zeros(chains, dtype=np.int64))
    rates = np.empty(slopes.shape[2], dtype=np.float32)
    scratch = np.empty((3, size))
    pivots = 0
    for turn in range(limit):
        moving = 0
        for chain in range(chains):
            if rows[chain] < 0:
                continue
            if turn < size and bases.members[chain, turn] < 0:
                row = turn
            else:
                weight, speed, pull = bases.weight[chain], bases.speed[chain], bases.pull[chain]
                row = _first_root(weight, speed, pull, scratch[2])
                time = scratch[2, row]
                if not time < left[chain]:
                    row, time = -1, left[chain]
                _drift(weight, speed, pull, time)
                left[chain] -= time
            rows[chain] = row
            if row >= 0:
                moving += 1
                for i in range(size):
                    directions[chain, i] = -bases.inverse[chain, row, i]
        if moving == 0:
            return pivots
        for block in range(len(slopes)):
            np.dot(directions, program.blocks[block], slopes[block])
        for chain in range(chains):
            row = rows[chain]
            if row >= 0 and not _pivot(
                program, bases, wear, slopes, chain, row, gravity, rates, scratch
            ):
                return -1
        pivots += moving
    return -1
