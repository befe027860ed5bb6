"""The boundary method, one pack of contracts at a time. The formulas are set out in arrays/boundary.py."""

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
    work = scratch((5, max(nodes * points, len(plan.rule.final_points))), lanes)
    _solve(lanes, terms, plan.rule, float(plan.margin), plan.with_greeks, held, work)
    return Held(*held[:, :count])


@kernel
def _solve(
    lanes: Lanes, table: Floats, rule: BoundaryRule, margin: float, with_greeks: bool, held: Floats, work: Floats
) -> None:
    nodes, points, _ = rule.points.shape
    depths, squares, pluses = columns(work[0][:nodes], 0, lanes), columns(work[1], 0, lanes), columns(work[2], 0, lanes)
    discounts, share_discounts = columns(work[3], 0, lanes), columns(work[4], 0, lanes)
    for first in range(0, table.shape[1], len(lanes)):
        terms, results = columns(table, first, lanes), columns(held, first, lanes)
        for node in range(nodes):
            root = rule.points[node, points - 1, ROOT]
            depths[node] = root * terms[GUESS_SLOPE] / (1.0 + root * terms[GUESS_SLOPE] / terms[GUESS_DEPTH])
            for index in range(points if rule.sweeps else 0):
                share_discounts[node * points + index] = exp(-rule.points[node, index, TIME] * terms[YIELD])
                if not rule.smooth_pasting:
                    discounts[node * points + index] = exp(-rule.points[node, index, TIME] * terms[RATE])
        change = filled(terms, 0.0)
        for _sweep in range(rule.sweeps):
            for node in range(nodes):
                squares[node] = depths[node] * depths[node]
            change = filled(terms, 0.0)
            for node in range(nodes):
                _distances(rule.points[node], terms, terms[LOG_LIMIT] - depths[node], squares, pluses)
                boundary = _improve(
                    rule.points[node], terms, pluses, discounts, share_discounts, node, rule.smooth_pasting
                )
                depth = larger(terms[LOG_LIMIT] - log(smaller(larger(boundary, TINY), 2.0)), 0.0)
                change, depths[node] = larger(change, abs(depth - depths[node])), depth
        for node in range(nodes):
            squares[node] = depths[node] * depths[node]
        log_boundary = terms[LOG_LIMIT] - depths[nodes - 1]
        log_spot = larger(log_boundary + margin * terms[DEVIATION], terms[LOG_SPOT])
        _distances(rule.final_points, terms, log_spot, squares, pluses)
        value, slope, curvature = _integrate(rule.final_points, terms, log_spot, pluses, with_greeks)
        results[0], results[1], results[2], results[3], results[4] = value, log_boundary, change, slope, curvature


@subroutine
def _distances(points: Floats, terms: Rows, log_start: Pack, squares: Rows, pluses: Rows) -> None:
    """d₊ at each point. It has a loop of its own, so that the slow square roots of several points overlap."""
    inverse_deviation, last = 1.0 / terms[DEVIATION], len(points) - 1
    drift = terms[RATE] - terms[YIELD] + 0.5 * terms[DEVIATION] * terms[DEVIATION]
    above_limit = log_start - terms[LOG_LIMIT]
    for index in range(last + 1):
        log_ratio = log_start
        if index < last:
            square = filled(drift, 0.0)
            for node in range(points.shape[1] - INTERPOLATION):
                square += points[index, INTERPOLATION + node] * squares[node]
            log_ratio = above_limit + sqrt(larger(square, 0.0))
        pluses[index] = (log_ratio + drift * points[index, TIME]) * (points[index, INVERSE_ROOT] * inverse_deviation)


@inlined
def _discounted_density(d: Pack, log_discount: Pack) -> Pack:
    return exp(log_discount + LOG_DENSITY_AT_0 - 0.5 * d * d)


@inlined
def _discounted_chance(d: Pack, density: Pack, discount: Pack) -> Pack:
    """discount·N(d), given discount·φ(d)."""
    tail = density * mills_ratio(d)
    return where(d > 0, discount - tail, tail)


@subroutine
def _improve(
    points: Floats, terms: Rows, pluses: Rows, discounts: Rows, share_discounts: Rows, node: int, smooth_pasting: bool
) -> Pack:
    rate, dividend_yield, deviation, last = terms[RATE], terms[YIELD], terms[DEVIATION], len(points) - 1
    cash = shares = filled(rate, 0.0)
    inverse_deviation = 1.0 / deviation
    for index in range(last + 1):
        if index == last:  # the integrals are complete, and the European part follows
            cash, shares = cash * rate, shares * dividend_yield
        time, weight, place = points[index, TIME], points[index, WEIGHT], node * len(points) + index
        plus = pluses[index]
        minus = plus - deviation * points[index, ROOT]
        cash_density, share_density = (
            _discounted_density(minus, -time * rate),
            _discounted_density(plus, -time * dividend_yield),
        )
        shares += weight * _discounted_chance(plus, share_density, share_discounts[place])
        if smooth_pasting:
            scale = weight * points[index, INVERSE_ROOT] * inverse_deviation
            cash, shares = cash + scale * cash_density, shares + scale * share_density
        else:
            cash += weight * _discounted_chance(minus, cash_density, discounts[place])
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
