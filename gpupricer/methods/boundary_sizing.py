"""The boundary method at the sizes that meet each contract's tolerance. A contract that they cannot serve gets NaN."""

from functools import partial

import numpy as np

from gpupricer.backends.base import Backend
from gpupricer.contracts import Contracts, Floats, Ints
from gpupricer.methods import boundary, calibration
from gpupricer.methods.base import Job
from gpupricer.methods.boundary import Sizes
from gpupricer.methods.boundary_greeks import with_greeks
from gpupricer.plans import DEVIATION, RATE, YIELD

# Vega and rho are differences of the premium, so they need it to this share of the deviation and of the rate.
_GREEK_SHARE_OF_DEVIATION = 2e-4
_GREEK_SHARE_OF_RATE = 2e-3
_MOST_DRIFT_FOR_PASTING = 0.7  # in deviations
_WITHOUT_PASTING = np.flatnonzero([not sizes.smooth_pasting for sizes in calibration.TIERS])
_NEXT_WITHOUT_PASTING = _WITHOUT_PASTING[np.searchsorted(_WITHOUT_PASTING, range(len(calibration.TIERS)))]
_LADDER = (
    Sizes(16, 18, 20, 110, False),
    Sizes(25, 30, 28, 190, False),
    Sizes(40, 38, 34, 280, False),
    Sizes(62, 56, 42, 420, False),
)
# Two rungs can agree by accident, so the finer is taken to have at least this error for each unit of deviation.
_LEAST_ERRORS = (np.inf, 1.5e-8, 1e-9, 1e-10)
_WORK_OF_LADDER = 500_000  # in updates of a grid's node
# Beyond these, the integrands have peaks so narrow that every rung could miss them.
_MOST_DEVIATION = 40
_MOST_FLOW_PER_DEVIATION = 100


def calibrated(contracts: Contracts, job: Job) -> Floats:
    """At the sizes that the table gives."""
    return job.backend.in_chunks(partial(_by_table, greeks=job.greeks), contracts, boundary.FOOTPRINT)


def refined(contracts: Contracts, job: Job) -> Floats:
    """At ever larger sizes, until two agree."""
    task = partial(_by_ladder, greeks=job.greeks)
    return job.backend.in_chunks(task, contracts, boundary.FOOTPRINT, _WORK_OF_LADDER * job.marches)


def _by_table(contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
    terms = boundary.put_terms(contracts)
    tiers = calibration.tiers_for(terms, contracts.tolerance)
    is_covered = tiers >= 0
    held = boundary.solve(terms, tiers * is_covered, calibration.TIERS, backend)
    price = boundary.prices_from(contracts, held.value)
    price[~is_covered] = np.nan
    if not greeks:
        return price[None]
    # The first tier has no boundary, which Greeks need.
    tiers = np.maximum(_tiers_for_greeks(terms, contracts.tolerance) * is_covered, 1)
    return with_greeks(contracts, price, terms, tiers, calibration.TIERS, backend)


def _tiers_for_greeks(terms: Floats, tolerance: Floats) -> Ints:
    deviation, rate, dividend_yield = terms[DEVIATION], terms[RATE], terms[YIELD]
    earning = rate - np.minimum(dividend_yield, 0)
    # Where the rate is near the yield, a far smaller change of either moves the boundary by a deviation.
    rate_scale = np.minimum(earning, 0.6 * np.abs(rate - dividend_yield) + 0.15 * deviation * earning)
    needed = np.minimum(_GREEK_SHARE_OF_DEVIATION * deviation, _GREEK_SHARE_OF_RATE * rate_scale)
    tiers = calibration.tiers_for(terms, np.minimum(needed, tolerance))
    tiers = np.maximum(tiers, ~tiers)
    # Smooth pasting can diverge under a strong drift and still give the right price, far from the boundary.
    drifting = (np.abs(rate - dividend_yield) > _MOST_DRIFT_FOR_PASTING * deviation).nonzero()
    tiers[drifting] = _NEXT_WITHOUT_PASTING[tiers[drifting]]
    return tiers


def _by_ladder(contracts: Contracts, backend: Backend, greeks: bool) -> Floats:
    terms = boundary.put_terms(contracts)
    deviation, flow = terms[DEVIATION], terms[RATE] + np.abs(terms[YIELD])
    is_open = (deviation < _MOST_DEVIATION) & (flow <= _MOST_FLOW_PER_DEVIATION * np.minimum(deviation, 1))
    is_open &= terms[YIELD] >= boundary.LEAST_YIELD
    unit = np.maximum(contracts.spot, contracts.strike)
    price, previous = np.full((2, contracts.size), np.nan)
    rungs = np.zeros(contracts.size, dtype=np.intp)
    for rung, (sizes, least_error) in enumerate(zip(_LADDER, _LEAST_ERRORS, strict=True)):
        if not is_open.any():
            break
        held = boundary.solve_groups(terms, [(boundary.rule_for(sizes), is_open.nonzero()[0])], backend)
        found = boundary.prices_from(contracts, held.value)
        reach = np.minimum(deviation, 100 * found / unit)  # far out of the money, errors shrink with the price
        estimate = 4 * np.abs(found - previous) / unit + least_error * reach
        is_sure = is_open & (estimate <= contracts.tolerance) & (held.change <= 1e-4 * deviation)
        price[is_sure], rungs[is_sure] = found[is_sure], rung
        previous, is_open = found, is_open & ~is_sure
    return with_greeks(contracts, price, terms, rungs, _LADDER, backend) if greeks else price[None]
