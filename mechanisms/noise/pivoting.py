"""Compiled kernels for exact Hamiltonian dynamics under the norm of S - S.

The norm is the linear program min {sum_j cost_j |x_j| : A x = (z, 0)}. Each chain holds a basis
of signed columns, its inverse, and a dual vector y. The invariant is that the basis is optimal:
the basic weights are non-negative, y . b = cost for each basic column b, and |y . a_j| <= cost_j
for all the others. While it holds, the force is -y and each weight is a quadratic in time.

Chains pivot in step, so that pricing is one matrix product. That product is in float32 and only
shortlists columns: the ratio test on the shortlist is in float64.
"""

from typing import NamedTuple

import numpy as np

from mechanisms.arrays import Floats, Ints, Singles
from mechanisms.compiled import kernel, step

# Covers the perturbation of the costs (5e-6) and float32 rounding, with room to spare.
_SLACK = np.float32(1e-4)
_HALF = np.float32(0.5)
_SMALLEST_PIVOT = 1e-10
BLOCK_BITS = 8
BLOCK = 1 << BLOCK_BITS


class Program(NamedTuple):
    columns: Floats  # (N, m + 1): each whitened column, then a one
    blocks: Singles  # (blocks, m + 1, width): the same, transposed and cut to fit the cache
    costs: Floats  # (N,)


class Bases(NamedTuple):
    """One row of each array for each chain."""

    members: Ints  # the basic columns; -1 marks a unit vector that no column has replaced yet
    signs: Floats
    inverse: Floats
    dual: Floats
    prices: Singles  # (blocks, chains, width): dual . column
    weight: Floats
    speed: Floats
    pull: Floats  # minus the weights' acceleration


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
def _step_bound(prices: Singles, slopes: Singles, chain: int, rates: Singles) -> float:
    """An upper bound on the dual step at which some column turns tight."""
    bits = rates.view(np.int32)  # Non-negative floats order as integers, whose max vectorises.
    width = prices.shape[2]
    for j in range(width):
        rates[j] = 0
    for block in range(len(prices)):
        price, slope = prices[block, chain], slopes[block, chain]
        for j in range(width):
            towards = price[j] if slope[j] > 0 else -price[j]
            rate = abs(slope[j]) / (_HALF + _SLACK - towards)
            rates[j] = rate if rate > rates[j] else rates[j]
    top = np.int32(0)
    for j in range(width):
        top = max(top, bits[j])
    bits[0] = top
    return 1.0 / rates[0]


@step
def _turns_tight(price: np.float32, slope: np.float32, reach: np.float32) -> np.bool_:
    end = price + reach * slope
    return (abs(end) > _HALF - _SLACK) & (end * slope > 0)


@step
def _ratio_test(
    program: Program, bases: Bases, slopes: Singles, chain: int, row: int, bound: float
) -> tuple[int, float, float]:
    """The column that first turns tight as `row` leaves: its index, its sign and the step."""
    leaving = bases.members[chain, row]
    best, sign = leaving, -bases.signs[chain, row]
    length = 2 * program.costs[leaving] if leaving >= 0 else np.inf
    reach = np.float32(min(bound, length))
    direction, dual = bases.inverse[chain, row], bases.dual[chain]
    width = slopes.shape[2]
    for block in range(len(slopes)):
        price, slope = bases.prices[block, chain], slopes[block, chain]
        first, last = np.int32(width), np.int32(-1)
        for j in range(width):
            near = _turns_tight(price[j], slope[j], reach)
            first = min(first, np.int32(j if near else width))
            last = max(last, np.int32(j if near else -1))
        for at in range(first, last + 1):
            if not _turns_tight(price[at], slope[at], reach):
                continue
            index = block * width + at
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
    return best, sign, length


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
def _pivot(
    program: Program,
    bases: Bases,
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
    bound = _step_bound(bases.prices, slopes, chain, rates)
    entering, sign, length = _ratio_test(program, bases, slopes, chain, row, bound)
    if entering < 0:
        return False

    single = np.float32(length)
    for block in range(len(slopes)):
        price, slope = bases.prices[block, chain], slopes[block, chain]
        for j in range(len(price)):
            price[j] += single * slope[j]
    leaving = members[row]
    if leaving >= 0:
        freed = bases.signs[chain, row] * (program.costs[leaving] - length)
        bases.prices[leaving >> BLOCK_BITS, chain, leaving & (BLOCK - 1)] = freed
    force = scratch[0]
    for i in range(len(dual)):
        dual[i] -= length * bases.inverse[chain, row, i]
        force[i] = gravity * dual[i]
    force[-1] = 0.0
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
    slopes = np.empty_like(bases.prices)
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
            if row >= 0 and not _pivot(program, bases, slopes, chain, row, gravity, rates, scratch):
                return -1
        pivots += moving
    return -1
