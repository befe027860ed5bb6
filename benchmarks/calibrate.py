"""Measures the boundary method's errors, and writes the table from which the default method chooses its sizes.

Run it after any change to the boundary method's plan or to `calibration.TIERS`. It takes about fifteen core-minutes.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.ndimage import maximum_filter1d

from gpupricer.backends import usable_cores
from gpupricer.backends.simd import SimdBackend
from gpupricer.methods import boundary, calibration
from gpupricer.methods.calibration import BALANCES, DEVIATION_OCTAVES, DISTANCES, FLOW_OCTAVES, TIERS, TOLERANCES
from gpupricer.plans import LOG_SPOT

DRAWS_PER_CELL = 200
# A fresh contract may be this much worse than any drawn in its cell.
SAFETY = 2.5
# Draws can miss a corner where a worse cell reaches in, so a cell has at least this share of its neighbours' errors.
NEIGHBOURS_SHARE = 1 / 10
# Finer than any tier. Half its gap to the nearer of the last two is added to every error, to stand for its own.
REFERENCE = boundary.Sizes(18, 18, 22, 120, False)
# From rates and yields of 16 over a put's life on, the integrands have peaks that even the reference may miss.
FIRST_UNTRUSTED_OCTAVE = 4
BACKEND = SimdBackend(1)


def draws(deviation_octave, flow_octave, random):
    """Puts for each balance and distance. Draws reach past each cell's walls and are clipped, so many lie on them."""
    balance_cell, distance_cell, _ = np.indices((BALANCES, DISTANCES, DRAWS_PER_CELL)).reshape(3, -1)
    count = len(balance_cell)
    across = np.clip(random.uniform(-0.25, 1.25, (4, count)), 0, 1)
    # Half of the draws in an endless cell go beyond the width of the others.
    beyond = random.exponential(2, (3, count)) * (random.random((3, count)) < 0.5)
    deviation = 2.0 ** (deviation_octave + across[0] - beyond[0] * (deviation_octave == DEVIATION_OCTAVES.start))
    flow = deviation * 2.0 ** (flow_octave + across[1] - beyond[1] * (flow_octave == FLOW_OCTAVES.start))
    balance = np.minimum((balance_cell + across[2]) * 2 / BALANCES - 1, 1 - 1e-4)
    # The boundary changes shape within about a deviation of ln(q / r) = 0, so half of the draws beside it go there.
    side = balance_cell + 0.5 - 0.75 * BALANCES
    offset = np.minimum(deviation * 10 ** random.uniform(-2, 0.3, count) / 4, 2 / BALANCES)
    balance = np.where((np.abs(side) < 1) & (random.random(count) < 0.5), 0.5 + np.sign(side) * offset, balance)
    scale = flow / np.maximum(1 - np.abs(balance), np.abs(balance))
    terms = boundary.with_guess(np.zeros(count), deviation, scale * (1 - np.abs(balance)), scale * balance)
    outwards = (distance_cell == DISTANCES - 1) * 1.0 - (distance_cell == 0)
    guessed, step = calibration.distance_scale(terms)
    terms[LOG_SPOT] = guessed + step * (distance_cell + across[3] + outwards * beyond[2] - calibration.BOUNDARY_PLACE)
    terms[LOG_SPOT] = np.clip(terms[LOG_SPOT], -boundary.FURTHEST_LOG_SPOT, boundary.FURTHEST_LOG_SPOT)
    return terms


def values(terms, sizes):
    held = boundary.solve(terms, np.zeros(terms.shape[1], dtype=int), [sizes], BACKEND)
    return np.maximum(held.value, np.maximum(-np.expm1(terms[LOG_SPOT]), 0))


def worst_errors(octaves):
    """(tiers, balances, distances)."""
    if sum(octaves) >= FIRST_UNTRUSTED_OCTAVE:
        return np.full((len(TIERS), BALANCES, DISTANCES), np.inf)
    with np.errstate(all="ignore"):
        terms = draws(*octaves, np.random.default_rng([100 + octave for octave in octaves]))
        errors = np.abs([values(terms, sizes) for sizes in TIERS] - values(terms, REFERENCE))
        errors = np.nan_to_num(errors + np.fmin(*errors[-2:]) / 2, nan=np.inf, posinf=np.inf)
    return errors.reshape(len(TIERS), BALANCES, DISTANCES, -1).max(axis=-1)


def cheapest_tiers(errors):
    """(tolerances, cells...) from errors of the shape (cells..., tiers), in the form that `tiers_for` returns."""
    bound, measured = errors.copy(), np.where(np.isfinite(errors), errors, 0)
    for axis in range(len(calibration.SHAPE)):
        bound = np.maximum(bound, NEIGHBOURS_SHARE * maximum_filter1d(measured, 3, axis))
    # Most of the first distance is exercised and so exact, but where the guess is too high the boundary lies within it.
    bound[..., 0, :] = np.maximum(bound[..., 0, :], errors[..., 1, :] / 2)
    bound *= SAFETY
    best = len(TIERS) - 1 - bound[..., ::-1].argmin(axis=-1)
    meets = (bound <= tolerance for tolerance in TOLERANCES)
    return np.array([np.where(each.any(axis=-1), each.argmax(axis=-1), ~best) for each in meets], dtype=np.int8)


if __name__ == "__main__":
    with ThreadPoolExecutor(usable_cores()) as pool:
        rows = list(pool.map(worst_errors, [(each, flow) for each in DEVIATION_OCTAVES for flow in FLOW_OCTAVES]))
    errors = np.moveaxis(rows, 1, -1).reshape(*calibration.SHAPE, len(TIERS))
    tiers = cheapest_tiers(errors)
    np.savez_compressed(calibration.TABLE, tiers=tiers)
    print(
        f"wrote {calibration.TABLE.name}; {np.mean(tiers[TOLERANCES > 0.99e-6][-1] >= 0):.0%} of its cells reach 1e-6"
    )
