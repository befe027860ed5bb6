"""Vanna, volga and charm, from central differences between two volatilities just beside the contract's own.

The derivatives that a lattice carries along hold its exercise policy still, which is right to the first order only. A
difference lets the policy move.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpupricer import lanes
from gpupricer.kernels.formulas.answers import Answer, held
from gpupricer.kernels.formulas.black import Black, black_scholes
from gpupricer.kernels.rows import HIGHER_ORDER
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import flattened, shifted_volatility
from gpupricer.lanes import Dual, Flags, Real, Rows, filled, plain, real, slope_of, sqrt, traced, variables
from gpupricer.model.payoffs import payoff_of


class Sensitivities(NamedTuple):
    """What the higher-order Greeks are made from, for a contract that is held."""

    delta: Real
    gamma: Real
    speed: Real  # gamma's slope in the spot
    vega: Real


class HigherOrder(NamedTuple):
    """In the order of the sheet's rows."""

    vanna: Real
    volga: Real
    charm: Real

    @property
    def is_finite(self) -> Flags:
        return abs(self.vanna) + abs(self.volga) + abs(self.charm) < math.inf

    def write(self, sheet: Rows) -> None:
        for row, greek in enumerate(self, start=HIGHER_ORDER):
            sheet[row] = greek + 0.0  # turns -0 into 0


@traced
def by_differences(
    contract: Contract, sensitivities_of: Callable[[Contract], Sensitivities], share: Real
) -> HigherOrder:
    """Moves the volatility down and up by this share of itself, events included.

    `sensitivities_of` gets a contract whose volatility carries its slope.
    """
    step, zero = share * contract.total_volatility / sqrt(contract.expiry), filled(contract.expiry, 0.0)
    lower = higher = Sensitivities(zero, zero, zero, zero)
    two = lanes.highest(zero + 2.0)  # not a constant, or the loop would be unrolled and the method compiled twice
    for side in range(two):
        (volatility,) = variables(contract.volatility + (2.0 * real(side) - 1.0) * step)
        lower, higher = higher, sensitivities_of(contract._replace(volatility=volatility))
    mean = Sensitivities(*(0.5 * (low + high) for low, high in zip(lower, higher, strict=True)))
    inverse_gap = 0.5 / step
    return HigherOrder(
        vanna=(higher.delta - lower.delta) * inverse_gap,
        volga=(higher.vega - lower.vega) * inverse_gap,
        charm=charm_of(contract, mean.delta, mean.gamma, mean.speed),
    )


def charm_of(contract: Contract, delta: Real, gamma: Real, speed: Real) -> Real:
    """Charm is delta's derivative in time, which equals theta's in the spot."""
    sloped = Dual(0.0, (delta,)), Dual(delta, (gamma,)), Dual(gamma, (speed,))
    (spot,) = variables(contract.spot)
    return slope_of(held(contract._replace(spot=spot), *sloped, 0.0, 0.0).theta)


def black_sensitivities(contract: Contract) -> Sensitivities:
    flat = flattened(contract._replace(volatility=shifted_volatility(contract)))
    volatility, flat = flat.volatility, flat._replace(volatility=plain(flat.volatility))
    answer, variance = black_scholes(flat), flat.total_volatility * flat.total_volatility
    speed = -answer.gamma / flat.spot * (1.5 + Black.of(flat).log_ratio / variance)
    return Sensitivities(answer.delta, answer.gamma, speed, answer.vega * slope_of(volatility))


def is_exercised_now(contract: Contract, answer: Answer) -> Flags:
    """Every method gives a contract that is exercised now the Greeks of its payoff, and no other contract has those."""
    is_allowed = contract.is_exercisable_now | (contract.expiry == 0.0)
    is_still = (answer.gamma == 0.0) & (answer.vega == 0.0) & (answer.theta == 0.0) & (answer.rho == 0.0)
    pays: Flags = payoff_of(contract).at(contract.spot, lanes) > 0.0
    return is_allowed & pays & (is_still | (contract.expiry == 0.0))
