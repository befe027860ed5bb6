"""Measures the boundary method's errors, and writes the table from which the default method chooses its sizes.

Run it after any change to the boundary method's rules or to `calibration.TIERS`. It takes about 25 core-minutes.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from gpupricer.backends import usable_cores
from gpupricer.backends.simd import SimdBackend
from gpupricer.engine import sized_boundary
from gpupricer.kernels.boundary import calibration
from gpupricer.kernels.boundary.calibration import BALANCES, DISTANCES, FLOW_OCTAVES, TIERS, VOLATILITY_OCTAVES
from gpupricer.kernels.boundary.equation import FURTHEST_LOG_SPOT, Put
from gpupricer.kernels.boundary.rules import Sizes
from gpupricer.kernels.boundary.sizing import BESIDE
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import Kind

DRAWS_FOR_PRICES, DRAWS_FOR_GREEKS = 200, 40  # in each cell
# A fresh contract may be this much worse than any drawn in its cell.
# One Greek in a hundred may miss its mark, so those need no margin.
SAFETY_FOR_PRICES, SAFETY_FOR_GREEKS = 2.5, 1.0
# Draws can miss a corner where a worse cell reaches in, so a cell has at least this share of its neighbours' errors.
NEIGHBOURS_SHARE = 1 / 10
# Finer than any tier. Half its gap to the nearer of the last two is added to every error, to stand for its own.
REFERENCE = Sizes(18, 18, 22, 120, False)
# From rates and yields of 16 over a put's life on, the integrands have peaks that even the reference may miss.
FIRST_UNTRUSTED_OCTAVE = 4
BACKEND = SimdBackend(1)


def draws(volatility_octave, flow_octave, per_cell, random):
    """Puts for each balance and distance. Draws reach past each cell's walls and are clipped, so many lie on them."""
    balance_cell, distance_cell, _ = np.indices((BALANCES, DISTANCES, per_cell)).reshape(3, -1)
    count = len(balance_cell)
    across = np.clip(random.uniform(-0.25, 1.25, (4, count)), 0, 1)
    # Half of the draws in an endless cell go beyond the width of the others.
    beyond = random.exponential(2, (3, count)) * (random.random((3, count)) < 0.5)
    total_volatility = 2.0 ** (
        volatility_octave + across[0] - beyond[0] * (volatility_octave == VOLATILITY_OCTAVES.start)
    )
    flow = total_volatility * 2.0 ** (flow_octave + across[1] - beyond[1] * (flow_octave == FLOW_OCTAVES.start))
    low, high = np.take(calibration.BALANCE_WALLS, [balance_cell, balance_cell + 1])
    balance = np.minimum(low + across[2] * (high - low), 1 - 1e-4)
    # The boundary changes shape within about a deviation of ln(q / r) = 0, so half of the draws beside it go there.
    side = (low == 0.5) * 1.0 - (high == 0.5)
    offset = np.minimum(total_volatility * 10 ** random.uniform(-2, 0.3, count) / 4, high - low)
    balance = np.where((side != 0) & (random.random(count) < 0.5), 0.5 + side * offset, balance)
    scale = flow / np.maximum(1 - np.abs(balance), np.abs(balance))
    put = Put.guessed(np.zeros(count), total_volatility, scale * (1 - np.abs(balance)), scale * balance)
    outwards = (distance_cell == DISTANCES - 1) * 1.0 - (distance_cell == 0)
    guessed, step = calibration.distance_scale(put)
    log_spot = guessed + step * (distance_cell + across[3] + outwards * beyond[2] - calibration.BOUNDARY_PLACE)
    return put._replace(log_spot=np.clip(log_spot, -FURTHEST_LOG_SPOT, FURTHEST_LOG_SPOT))


def contracts_of(put, is_call):
    """The puts themselves, or the calls that mirror them, whose Greeks are other slopes of the same value."""
    count, spot, ones = len(is_call), np.exp(put.log_spot), np.ones(len(is_call))
    spot, strike, rate, carry = np.where(
        is_call, [ones, spot, put.dividend_yield, put.rate], [spot, ones, put.rate, put.dividend_yield]
    )
    kind, american, no_dates = np.where(is_call, Kind.CALL, Kind.PUT), np.zeros(count, dtype=int), np.empty((count, 0))
    terms = spot, strike, ones, put.total_volatility, rate, carry, strike, ones, ones
    return Contracts(np.arange(count), kind, american, *terms, no_dates, no_dates, no_dates)


def solve(contracts, sizes, greeks):
    return sized_boundary.solve(contracts, np.zeros(contracts.size, dtype=int), (sizes,), greeks, BACKEND)


def price_errors(octaves, random):
    put = draws(*octaves, DRAWS_FOR_PRICES, random)
    contracts = contracts_of(put, np.zeros(len(put.rate), dtype=bool))
    reference, *prices = (solve(contracts, sizes, False).values[0] for sizes in (REFERENCE, *TIERS))
    return np.abs(prices - reference)


def greek_errors(octaves, random):
    """The largest of the five, scale-free."""
    put = draws(*octaves, DRAWS_FOR_GREEKS, random)
    contracts = contracts_of(put, random.random(len(put.rate)) < 0.5)
    spot, total_volatility = np.maximum(contracts.spot, 0.01), put.total_volatility
    factors = np.array(
        [
            contracts.spot / spot,
            contracts.spot**2 * total_volatility / spot,
            1 / spot,
            1 / (spot * total_volatility),
            1 / spot,
        ]
    )
    reference, errors = (
        solve(contracts, REFERENCE, True),
        [np.full(contracts.size, np.inf)],
    )  # the first has no boundary
    for sizes in TIERS[1:]:
        found = solve(contracts, sizes, True)
        error = (np.abs(found.values - reference.values)[1:] * factors).max(axis=0)
        errors.append(np.where(np.abs(found.distance) < BESIDE, 0, error))  # those go on to the finest tier
    return np.array(errors)


def worst_errors(measure, octaves):
    """(tiers, balances, distances)."""
    if sum(octaves) >= FIRST_UNTRUSTED_OCTAVE:
        return np.full((len(TIERS), BALANCES, DISTANCES), np.inf)
    with np.errstate(all="ignore"):
        errors = measure(octaves, np.random.default_rng([100 + octave for octave in octaves]))
        errors = np.nan_to_num(errors + np.fmin(*errors[-2:]) / 2, nan=np.inf, posinf=np.inf)
    return errors.reshape(len(TIERS), BALANCES, DISTANCES, -1).max(axis=-1)


def cheapest_tiers(errors, safety, tolerances):
    """(tolerances, cells...) from errors of the shape (cells..., tiers), in the form that `tier_for` returns."""
    bound, measured = errors.copy(), np.where(np.isfinite(errors), errors, 0)
    for axis in range(len(calibration.SHAPE)):
        bound = np.maximum(bound, NEIGHBOURS_SHARE * maximum_filter1d(measured, 3, axis))
    # Most of the first distance is exercised and so exact, but where the guess is too high the boundary lies within it.
    bound[..., 0, :] = np.maximum(bound[..., 0, :], errors[..., 1, :] / 2)
    bound *= safety
    best = len(TIERS) - 1 - bound[..., ::-1].argmin(axis=-1)
    meets = (bound <= tolerance for tolerance in tolerances)
    return np.array([np.where(each.any(axis=-1), each.argmax(axis=-1), ~best) for each in meets], dtype=np.int8)


def measured(measure):
    cells = [(total_volatility, flow) for total_volatility in VOLATILITY_OCTAVES for flow in FLOW_OCTAVES]
    with ThreadPoolExecutor(usable_cores()) as pool:
        rows = list(pool.map(partial(worst_errors, measure), cells))
    return np.moveaxis(rows, 1, -1).reshape(*calibration.SHAPE, len(TIERS))


if __name__ == "__main__":
    for_prices = cheapest_tiers(measured(price_errors), SAFETY_FOR_PRICES, calibration.TOLERANCES)
    for_greeks = cheapest_tiers(measured(greek_errors), SAFETY_FOR_GREEKS, calibration.GREEK_TOLERANCES)
    np.savez_compressed(calibration.TABLE, for_prices=for_prices, for_greeks=for_greeks)
    share = np.mean(for_prices[calibration.TOLERANCES > 0.99e-6][-1] >= 0)
    print(f"wrote {calibration.TABLE.name}; {share:.0%} of its cells reach 1e-6")
