"""The boundary method, one pack of contracts at a time. The formulas are set out in arrays/boundary.py."""

from typing import NamedTuple

import numpy as np

from gpupricer.backends.simd.compiler import inlined, kernel, subroutine
from gpupricer.backends.simd.functions import LOG_DENSITY_AT_0, exp, log, mills_ratio
from gpupricer.backends.simd.layout import WIDTH, scratch
from gpupricer.backends.simd.pack import Pack, Rows, any_lane, columns, filled, larger, smaller, sqrt, where
from gpupricer.contracts import Floats, Ints
from gpupricer.plans import (
    DEVIATION,
    GUESS_SLOPE,
    GUESS_SLOWING,
    INTERPOLATION,
    INVERSE_ROOT,
    LOG_LIMIT,
    LOG_SPOT,
    RATE,
    ROOT,
    TIME,
    TINY,
    WEIGHT,
    YIELD,
    BoundaryPlan,
    BoundaryRule,
    Held,
)

_LANES = (0,) * WIDTH
_WITHOUT_GREEKS = Held._fields.index("slope")


def solve_boundary(plan: BoundaryPlan) -> Held:
    terms = np.ascontiguousarray(plan.terms)
    held = np.zeros((len(Held._fields), terms.shape[1]))
    rows = max([len(terms), *(rule.most_points for rule, _ in plan.groups)])
    work = scratch((2 + len(_Space._fields), rows), _LANES)  # a pack's terms and results, and then its space
    for rule, puts in plan.groups:
        _solve(terms, puts, *rule, float(plan.margin), plan.with_greeks, held, work)
    return Held(*held)


class _Space(NamedTuple):
    """One pack's scratch rows: for each node, and then for each point of all nodes."""

    depths: Rows
    squares: Rows
    boundaries: Rows
    pluses: Rows
    discounts: Rows
    share_discounts: Rows


@kernel
def _solve(
    table: Floats, puts: Ints, node_points: Floats, final_points: Floats, sweeps: int, smooth_pasting: bool,
    margin: float, with_greeks: bool, held: Floats, work: Floats,
) -> None:  # fmt: skip
    """Gathers the columns `puts` of the table into packs, and scatters their results to the same columns of `held`."""
    rule = BoundaryRule(node_points, final_points, sweeps, smooth_pasting)  # numba is slow to dispatch on a tuple
    terms, results = columns(work[0], 0, _LANES), columns(work[1], 0, _LANES)
    space = _Space(
        columns(work[2], 0, _LANES), columns(work[3], 0, _LANES), columns(work[4], 0, _LANES),
        columns(work[5], 0, _LANES), columns(work[6], 0, _LANES), columns(work[7], 0, _LANES),
    )  # fmt: skip
    for first in range(0, len(puts), WIDTH):
        for lane in range(WIDTH):
            put = np.uintp(puts[min(first + lane, len(puts) - 1)])  # unsigned, which spares a test for each index
            for row in range(len(table)):
                work[0, row, lane] = table[row, put]
        _guess(rule, terms, space)
        change = filled(terms, 0.0)
        for _ in range(rule.sweeps):
            change = _sweep(rule, terms, space)
        log_boundary = terms[LOG_LIMIT] - space.depths[len(rule.points) - 1]
        log_spot = larger(log_boundary + margin * terms[DEVIATION], terms[LOG_SPOT])
        _distances(rule.final_points, terms, 1.0 / terms[DEVIATION], log_spot, space, 0)
        value, slope, curvature = _integrate(rule.final_points, terms, log_spot, space.pluses, with_greeks)
        results[0], results[1], results[2], results[3], results[4] = value, log_boundary, change, slope, curvature
        for lane in range(min(WIDTH, len(puts) - first)):
            put = np.uintp(puts[first + lane])
            for row in range(len(held) if with_greeks else _WITHOUT_GREEKS):
                held[row, put] = work[1, row, lane]


@inlined
def _guess(rule: BoundaryRule, terms: Rows, space: _Space) -> None:
    """Sets the first depths, and the discount factors that all sweeps share."""
    nodes, points, _ = rule.points.shape
    for node in range(nodes):
        depth = terms[GUESS_SLOPE] / (rule.points[node, points - 1, INVERSE_ROOT] + terms[GUESS_SLOWING])
        space.depths[node] = depth
        space.squares[node] = depth * depth
        for index in range(points if rule.sweeps else 0):
            space.share_discounts[node * points + index] = exp(-rule.points[node, index, TIME] * terms[YIELD])
            if not rule.smooth_pasting:
                space.discounts[node * points + index] = exp(-rule.points[node, index, TIME] * terms[RATE])


@subroutine
def _sweep(rule: BoundaryRule, terms: Rows, space: _Space) -> Pack:
    """Each stage has a short loop of its own, so that the processor can overlap the long chains of several turns."""
    nodes, points, _ = rule.points.shape
    inverse_deviation = 1.0 / terms[DEVIATION]
    change = filled(terms, 0.0)
    for node in range(nodes):
        log_boundary = terms[LOG_LIMIT] - space.depths[node]
        _distances(rule.points[node], terms, inverse_deviation, log_boundary, space, node * points)
    for node in range(nodes):
        space.boundaries[node] = _improve(
            rule.points[node], terms, inverse_deviation, space, node * points, rule.smooth_pasting
        )
    for node in range(nodes):
        depth = larger(terms[LOG_LIMIT] - log(smaller(larger(space.boundaries[node], TINY), 2.0)), 0.0)
        change = larger(change, abs(depth - space.depths[node]))
        space.depths[node] = depth
        space.squares[node] = depth * depth
    return change


@inlined
def _distances(
    points: Floats, terms: Rows, inverse_deviation: Pack, log_start: Pack, space: _Space, start: int
) -> None:
    """Stores d₊ for each point."""
    drift = terms[RATE] - terms[YIELD] + 0.5 * terms[DEVIATION] * terms[DEVIATION]
    last = len(points) - 1
    above_limit = log_start - terms[LOG_LIMIT]
    for index in range(last + 1):
        log_ratio = log_start
        if index < last:
            square = points[index, INTERPOLATION] * space.squares[0]
            for node in range(1, points.shape[1] - INTERPOLATION):
                square += points[index, INTERPOLATION + node] * space.squares[node]
            log_ratio = above_limit + sqrt(larger(square, 0.0))
        scale = points[index, INVERSE_ROOT] * inverse_deviation
        space.pluses[start + index] = (log_ratio + drift * points[index, TIME]) * scale


@inlined
def _discounted_density(d: Pack, log_discount: Pack) -> Pack:
    return exp(log_discount + LOG_DENSITY_AT_0 - 0.5 * d * d)


@inlined
def _discounted_chance(d: Pack, density: Pack, discount: Pack) -> Pack:
    """discount·N(d), given discount·φ(d)."""
    tail = density * mills_ratio(d)
    return where(d > 0, discount - tail, tail)


@inlined
def _improve(
    points: Floats, terms: Rows, inverse_deviation: Pack, space: _Space, start: int, smooth_pasting: bool
) -> Pack:
    rate = terms[RATE]
    dividend_yield = terms[YIELD]
    deviation = terms[DEVIATION]
    last = len(points) - 1
    cash = shares = filled(rate, 0.0)
    for index in range(last + 1):
        if index == last:  # the integrals are complete, and the European part follows
            cash, shares = cash * rate, shares * dividend_yield
        time = points[index, TIME]
        weight = points[index, WEIGHT]
        place = start + index
        plus = space.pluses[place]
        minus = plus - deviation * points[index, ROOT]
        cash_density = _discounted_density(minus, -time * rate)
        share_density = _discounted_density(plus, -time * dividend_yield)
        shares += weight * _discounted_chance(plus, share_density, space.share_discounts[place])
        if smooth_pasting:
            scale = weight * points[index, INVERSE_ROOT] * inverse_deviation
            cash, shares = cash + scale * cash_density, shares + scale * share_density
        else:
            cash += weight * _discounted_chance(minus, cash_density, space.discounts[place])
    return cash / shares


@subroutine
def _integrate(points: Floats, terms: Rows, log_spot: Pack, pluses: Rows, with_greeks: bool) -> tuple[Pack, Pack, Pack]:
    rate = terms[RATE]
    dividend_yield = terms[YIELD]
    deviation = terms[DEVIATION]
    last = len(points) - 1
    value = slope = curvature = filled(rate, 0.0)
    inverse_deviation = 1.0 / deviation
    paid = rate
    given = dividend_yield
    for index in range(last + 1):
        if index == last:
            paid = given = filled(rate, 1.0)
        time, weight, plus = points[index, TIME], points[index, WEIGHT], pluses[index]
        minus = plus - deviation * points[index, ROOT]
        log_cash = -time * rate
        log_stock = log_spot - time * dividend_yield
        cash_density = _discounted_density(minus, log_cash)
        stock_density = _discounted_density(plus, log_stock)
        cash = cash_density * mills_ratio(minus)
        stock = stock_density * mills_ratio(plus)
        if any_lane(minus < 0):  # seldom, for the spot is above the boundary
            cash = where(minus < 0, exp(log_cash) - cash, cash)
            stock = where(plus < 0, exp(log_stock) - stock, stock)
        stock *= weight * given
        value += weight * paid * cash - stock
        if with_greeks:
            scale = points[index, INVERSE_ROOT] * inverse_deviation
            cash_flux = weight * scale * paid * cash_density
            stock_flux = weight * scale * given * stock_density
            slope += stock_flux - cash_flux - stock
            curvature += (cash_flux * plus - stock_flux * minus) * scale
    return value, slope, curvature
