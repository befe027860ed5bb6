"""Vanna, volga and charm, from what a method finds at two volatilities just beside the contract's own.

A lattice's slopes hold its exercise policy still, which is right to the first order only. A difference lets it move.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpupricer import lanes
from gpupricer.kernels.formulas.answers import Answer, held
from gpupricer.kernels.formulas.black import Black, black_scholes
from gpupricer.kernels.rows import FURTHER
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.market import flattened, shifted_volatility
from gpupricer.lanes import Dual, Flags, Real, Rows, filled, plain, real, sqrt, traced, variables
from gpupricer.model.payoffs import payoff_of


class Shape(NamedTuple):
    """Of the price of a contract that is held."""

    delta: Real
    gamma: Real
    speed: Real  # gamma's slope in the spot
    vega: Real


class Further(NamedTuple):
    """In the order of the sheet's rows."""

    vanna: Real
    volga: Real
    charm: Real

    @property
    def is_finite(self) -> Flags:
        return abs(self.vanna) + abs(self.volga) + abs(self.charm) < math.inf

    def write(self, sheet: Rows) -> None:
        for row, greek in enumerate(self, start=FURTHER):
            sheet[row] = greek + 0.0  # turns -0 into 0


@traced
def from_shapes(contract: Contract, shape_of: Callable[[Contract], Shape], share: Real) -> Further:
    """`shape_of` gets a volatility that carries its slope, and is moved by this share of that with the events."""
    step, zero = share * contract.deviation / sqrt(contract.expiry), filled(contract.expiry, 0.0)
    lower = higher = Shape(zero, zero, zero, zero)
    for turn in range(lanes.highest(zero + 2.0)):  # not unrolled, so that the method is compiled once
        volatility = contract.volatility + (2.0 * real(turn) - 1.0) * step
        lower, higher = higher, shape_of(contract._replace(volatility=variables(volatility)[0]))
    mean = Shape(*(0.5 * (low + high) for low, high in zip(lower, higher, strict=True)))
    half = 0.5 / step
    return Further(
        (higher.delta - lower.delta) * half, (higher.vega - lower.vega) * half, charm_of(contract, *mean[:3])
    )


def charm_of(contract: Contract, delta: Real, gamma: Real, speed: Real) -> Real:
    """Delta's slope in time is theta's in the spot."""
    sloped = Dual(0.0, (delta,)), Dual(delta, (gamma,)), Dual(gamma, (speed,))
    return held(contract._replace(spot=variables(contract.spot)[0]), *sloped, 0.0, 0.0).theta.slopes[0]


def black_shape(contract: Contract) -> Shape:
    flat = flattened(contract._replace(volatility=shifted_volatility(contract)))
    volatility, flat = flat.volatility, flat._replace(volatility=plain(flat.volatility))
    answer, variance = black_scholes(flat), flat.deviation * flat.deviation
    speed = -answer.gamma / flat.spot * (1.5 + Black.of(flat).log_ratio / variance)
    return Shape(answer.delta, answer.gamma, speed, answer.vega * volatility.slopes[0])


def is_exercised_now(contract: Contract, answer: Answer) -> Flags:
    """Every method gives such a contract the Greeks of its payoff, and no other has them."""
    is_allowed = contract.is_exercisable_now | (contract.expiry == 0.0)
    is_still = (answer.gamma == 0.0) & (answer.vega == 0.0) & (answer.theta == 0.0) & (answer.rho == 0.0)
    pays = payoff_of(contract).at(contract.spot, lanes) > 0.0
    return is_allowed & pays & (is_still | (contract.expiry == 0.0))
