"""Vanna, volga and charm of the contracts that the kernels leave, from differences of their five Greeks."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engine.job import Job, Valuer
from gpupricer.kernels.formulas.answers import Answer
from gpupricer.kernels.formulas.exercise import has_closed_form, is_deterministic, is_perpetual
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.varying import varying_of
from gpupricer.model.contracts import Contracts

# The bumps, as shares of the volatility or of a standard deviation of the spot. A grid's noise needs the longer one.
_BY_FORMULA, _BY_GRID = 1e-4, 0.03
_TOLERANCE = 1e-6


def by_differences(value: Valuer, contracts: Contracts, job: Job) -> Floats:
    """Without any volatility, vanna and volga are those at the limit, which is 0."""
    is_certain = is_deterministic(contracts)
    share = np.where(has_closed_form(contracts) | is_perpetual(contracts) | is_certain, _BY_FORMULA, _BY_GRID)
    contracts = contracts._replace(tolerance=np.minimum(contracts.tolerance, _TOLERANCE))
    step = share * np.where(
        is_perpetual(contracts), contracts.volatility, contracts.total_volatility / contracts.expiry**0.5
    )
    lower, higher = (Answer(*value(_shifted(contracts, move), job)) for move in (-step, step))
    vanna, volga = np.where(is_certain, 0.0, [higher.delta - lower.delta, higher.vega - lower.vega] / (2 * step))

    scale = np.where(contracts.spot > 0, contracts.spot, np.maximum(contracts.strike, 1.0))
    step = share * scale * np.where(is_certain, 0.01, np.minimum(contracts.total_volatility, 1.0))
    spots = np.maximum(contracts.spot - step, 0.0), contracts.spot + step
    lower, higher = (Answer(*value(contracts._replace(spot=spot), job)) for spot in spots)
    return np.array([vanna, volga, (higher.theta - lower.theta) / (spots[1] - spots[0])])


def _shifted(contracts: Contracts, move: Floats) -> Contracts:
    """A closed form reads a curve only at expiry, so the curve itself has to move."""
    varying = contracts.varying
    if varying is None or not varying.volatility.size:
        return contracts._replace(volatility=contracts.volatility + move)
    points = varying.volatility + move[:, None, None] * [0.0, 1.0]
    contracts = contracts._replace(varying=varying._replace(volatility=points))
    return contracts._replace(volatility=np.asarray(varying_of(as_lanes(contracts)).volatilities.at_expiry))
