"""The boundary method of Andersen, Lake and Offengenden (2016), for puts with a strike and an expiry of 1.

Exercising after a wait t earns r - qS a year wherever S is below the boundary B. So with d± for the ratio S / B(t),

    V(S) = European value + ∫ [r·exp(-rt)·N(-d₋) - qS·exp(-qt)·N(-d₊)] dt.

The European value has the same form, with t = 1, the strike for B, and weights of 1; so it is just the last point.
Asking that V(B) = 1 - B, or that V'(B) = -1, gives B = cash / shares as below, which is iterated at each node.
"""

import numpy as np

from gpupricer.contracts import Floats
from gpupricer.normal import cdf, density
from gpupricer.plans import INTERPOLATION, INVERSE_ROOT, ROOT, TIME, TINY, WEIGHT, BoundaryPlan, BoundaryRule, Held

_POINTS_AT_ONCE = 1 << 16


def solve_boundary(plan: BoundaryPlan) -> Held:
    held = np.zeros((len(Held._fields), plan.terms.shape[1]))
    for rule, puts in plan.groups:
        size = _POINTS_AT_ONCE // rule.most_points + 1
        for part in np.split(puts, range(size, len(puts), size)):
            held[:, part] = _solve(rule, plan.terms[:, part], plan.margin)
    return Held(*held)


def _solve(rule: BoundaryRule, terms: Floats, margin: float) -> Held:
    log_spot, deviation, rate, dividend_yield, log_limit, guess_slope, guess_slowing = terms
    drift = rate - dividend_yield + deviation**2 / 2

    def discounted_weights(points: Floats) -> tuple[Floats, Floats]:
        paid, given = (points[..., WEIGHT, None] * flow for flow in (rate, dividend_yield))
        paid[..., -1, :] = given[..., -1, :] = 1
        return paid * np.exp(-rate * points[..., TIME, None]), given * np.exp(-dividend_yield * points[..., TIME, None])

    def distances(points: Floats, log_start: Floats, depths: Floats) -> tuple[Floats, Floats, Floats]:
        """d₊, d₋, and 1 / (σ√t)."""
        log_barrier = log_limit - np.sqrt(np.maximum(points[..., INTERPOLATION:] @ depths**2, 0))
        log_barrier[..., -1, :] = 0
        scale = points[..., INVERSE_ROOT, None] / deviation
        plus = (log_start - log_barrier + drift * points[..., TIME, None]) * scale
        return plus, plus - deviation * points[..., ROOT, None], scale

    depths = guess_slope / (rule.points[:, -1, INVERSE_ROOT, None] + guess_slowing)
    previous = depths
    paid, given = discounted_weights(rule.points)
    for _ in range(rule.sweeps):
        plus, minus, scale = distances(rule.points, (log_limit - depths)[:, None], depths)
        if rule.smooth_pasting:
            cash = paid * density(minus) * scale
            shares = given * (cdf(plus) + density(plus) * scale)
        else:
            cash, shares = paid * cdf(minus), given * cdf(plus)
        boundary = np.fmax(cash.sum(axis=1) / shares.sum(axis=1), TINY)
        previous = depths
        depths = np.maximum(log_limit - np.log(boundary), 0)

    log_boundary = log_limit - depths[-1]
    log_spot = np.maximum(log_spot, log_boundary + margin * deviation)
    plus, minus, scale = distances(rule.final_points, log_spot, depths)
    paid, given = discounted_weights(rule.final_points)
    given *= np.exp(log_spot)
    stock = given * cdf(-plus)
    cash_flux = paid * density(minus)
    stock_flux = given * density(plus)
    return Held(
        value=(paid * cdf(-minus) - stock).sum(axis=0),
        log_boundary=log_boundary,
        change=np.abs(depths - previous).max(axis=0),
        slope=((stock_flux - cash_flux) * scale - stock).sum(axis=0),
        curvature=((cash_flux * plus - stock_flux * minus) * scale**2).sum(axis=0),
    )
