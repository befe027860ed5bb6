"""The boundary method, one pack of contracts at a time. The formulas are set out in arrays/boundary.py."""

from typing import NamedTuple

import numpy as np

from gpupricer.backends.simd.compiler import inlined, kernel, subroutine
from gpupricer.backends.simd.functions import LOG_DENSITY_AT_0, exp, log, mills_ratio
from gpupricer.backends.simd.layout import lanes_for, padded, scratch
from gpupricer.backends.simd.pack import Lanes, Pack, Rows, columns, filled, larger, smaller, sqrt, where
from gpupricer.contracts import Floats
from gpupricer.plans import (
    DEVIATION,
    GUESS_DEPTH,
    GUESS_SLOPE,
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


def solve_boundary(plan: BoundaryPlan) -> Held:
    count, (nodes, points, _) = plan.terms.shape[1], plan.rule.points.shape
    lanes = lanes_for(count)
    terms = padded(plan.terms, lanes)
    held = np.empty((len(Held._fields), terms.shape[1]))
    work = scratch((len(_Space._fields), max(nodes * points, len(plan.rule.final_points))), lanes)
    _solve(lanes, terms, *plan.rule, float(plan.margin), plan.with_greeks, held, work)
    return Held(*held[:, :count])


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
    lanes: Lanes,
    table: Floats,
    node_points: Floats,
    final_points: Floats,
    sweeps: int,
    smooth_pasting: bool,
    margin: float,
    with_greeks: bool,
    held: Floats,
    work: Floats,
) -> None:
    rule = BoundaryRule(node_points, final_points, sweeps, smooth_pasting)  # numba is slow to dispatch on a tuple
    nodes, points, _ = rule.points.shape
    space = _Space(
        columns(work[0], 0, lanes), columns(work[1], 0, lanes), columns(work[2], 0, lanes),
        columns(work[3], 0, lanes), columns(work[4], 0, lanes), columns(work[5], 0, lanes),
    )  # fmt: skip
    for first in range(0, table.shape[1], len(lanes)):
        terms, results = columns(table, first, lanes), columns(held, first, lanes)
        slope_over_depth, change = terms[GUESS_SLOPE] / terms[GUESS_DEPTH], filled(terms, 0.0)
        for node in range(nodes):
            root = rule.points[node, points - 1, ROOT]
            depth = root * terms[GUESS_SLOPE] / (1.0 + root * slope_over_depth)
            space.depths[node], space.squares[node] = depth, depth * depth
            for index in range(points if rule.sweeps else 0):
                space.share_discounts[node * points + index] = exp(-rule.points[node, index, TIME] * terms[YIELD])
                if not rule.smooth_pasting:
                    space.discounts[node * points + index] = exp(-rule.points[node, index, TIME] * terms[RATE])
        for _ in range(rule.sweeps):
            change = _sweep(rule, terms, space)
        log_boundary = terms[LOG_LIMIT] - space.depths[nodes - 1]
        log_spot = larger(log_boundary + margin * terms[DEVIATION], terms[LOG_SPOT])
        _distances(rule.final_points, terms, 1.0 / terms[DEVIATION], log_spot, space, 0)
        value, slope, curvature = _integrate(rule.final_points, terms, log_spot, space.pluses, with_greeks)
        results[0], results[1], results[2], results[3], results[4] = value, log_boundary, change, slope, curvature


@subroutine
def _sweep(rule: BoundaryRule, terms: Rows, space: _Space) -> Pack:
    """Each stage has a short loop of its own, so that the processor can overlap the long chains of several turns."""
    nodes, points, _ = rule.points.shape
    inverse_deviation, change = 1.0 / terms[DEVIATION], filled(terms, 0.0)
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
        space.depths[node], space.squares[node] = depth, depth * depth
    return change


@inlined
def _distances(
    points: Floats, terms: Rows, inverse_deviation: Pack, log_start: Pack, space: _Space, start: int
) -> None:
    """Stores d₊ for each point."""
    drift, last = terms[RATE] - terms[YIELD] + 0.5 * terms[DEVIATION] * terms[DEVIATION], len(points) - 1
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
    rate, dividend_yield, deviation, last = terms[RATE], terms[YIELD], terms[DEVIATION], len(points) - 1
    cash = shares = filled(rate, 0.0)
    for index in range(last + 1):
        if index == last:  # the integrals are complete, and the European part follows
            cash, shares = cash * rate, shares * dividend_yield
        time, weight, place = points[index, TIME], points[index, WEIGHT], start + index
        plus = space.pluses[place]
        minus = plus - deviation * points[index, ROOT]
        cash_density, share_density = (
            _discounted_density(minus, -time * rate),
            _discounted_density(plus, -time * dividend_yield),
        )
        shares += weight * _discounted_chance(plus, share_density, space.share_discounts[place])
        if smooth_pasting:
            scale = weight * points[index, INVERSE_ROOT] * inverse_deviation
            cash, shares = cash + scale * cash_density, shares + scale * share_density
        else:
            cash += weight * _discounted_chance(minus, cash_density, space.discounts[place])
    return cash / shares


@subroutine
def _integrate(points: Floats, terms: Rows, log_spot: Pack, pluses: Rows, with_greeks: bool) -> tuple[Pack, Pack, Pack]:
    rate, dividend_yield, deviation, last = terms[RATE], terms[YIELD], terms[DEVIATION], len(points) - 1
    value = slope = curvature = filled(rate, 0.0)
    inverse_deviation, paid, given = 1.0 / deviation, rate, dividend_yield
    for index in range(last + 1):
        if index == last:
            paid = given = filled(rate, 1.0)
        time, weight, plus = points[index, TIME], points[index, WEIGHT], pluses[index]
        minus = plus - deviation * points[index, ROOT]
        log_cash, log_stock = -time * rate, log_spot - time * dividend_yield
        cash_density, stock_density = _discounted_density(minus, log_cash), _discounted_density(plus, log_stock)
        stock = weight * given * _discounted_chance(-plus, stock_density, exp(log_stock))
        value += weight * paid * _discounted_chance(-minus, cash_density, exp(log_cash)) - stock
        if with_greeks:
            scale = points[index, INVERSE_ROOT] * inverse_deviation
            cash_flux, stock_flux = weight * scale * paid * cash_density, weight * scale * given * stock_density
            slope += stock_flux - cash_flux - stock
            curvature += (cash_flux * plus - stock_flux * minus) * scale
    return value, slope, curvature
