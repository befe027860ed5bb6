"""What a grid's solver may assume about the region of exercise."""

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.kernels.formulas.exercise import is_exercised_at_touch
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.varying import least_zero_rates
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import Kind


def is_one_sided(contracts: Contracts) -> Mask:
    """Whether the region of continuous exercise is always one interval at an end of the grid, or empty.

    With q ≥ 0 no delta exceeds 1 in size, so a payoff of slope 1 that has caught up with the value keeps up with it.
    """
    rate, dividend_yield = contracts.rate, contracts.dividend_yield
    has_yield, has_rate = dividend_yield >= 0, rate >= 0
    rules = {
        Kind.CALL: has_yield | (dividend_yield <= rate),
        Kind.PUT: has_yield | (rate <= dividend_yield) | (has_rate & ~contracts.has_dividends),
        Kind.CASH_CALL: has_rate,
        Kind.CASH_PUT: has_rate,
        Kind.ASSET_CALL: has_yield,
        Kind.ASSET_PUT: has_yield,
        Kind.CALL_SPREAD: has_rate & has_yield,
        Kind.PUT_SPREAD: has_rate & has_yield,
    }
    holds = np.select([contracts.kind == kind for kind in rules], list(rules.values()), default=False)
    if contracts.varying is not None:  # a curve's zero rates can be positive where its forward rates are not
        is_steady = (np.diff(contracts.varying.dividend_yield[..., 1]) >= 0).all(axis=1)
        _, least_yield = least_zero_rates(as_lanes(contracts))
        holds = contracts.is_vanilla & is_steady & (np.asarray(least_yield) >= 0)
    return np.logical_or(holds, ~contracts.is_american)


def certain_exercise_level(contracts: Contracts) -> Floats:
    """The payment that an American holder always takes, because none is larger and waiting does not make it grow."""
    is_spread = np.isin(contracts.kind, (Kind.CALL_SPREAD, Kind.PUT_SPREAD))
    is_capped = is_spread & contracts.is_american & ~contracts.is_varying & (contracts.rate >= 0)
    width = np.where(is_capped, (contracts.upper_strike - contracts.strike) * (1 - 1e-10), np.inf)
    return np.where(is_exercised_at_touch(contracts), 1e-12, width)
