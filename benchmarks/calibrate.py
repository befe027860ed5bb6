"""Measures the boundary method's errors, and writes the table from which the default method chooses its sizes.

Run it after any change to the boundary method's plan or to `calibration.TIERS`. It takes a few minutes.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gpupricer.backends import usable_cores
from gpupricer.backends.simd import SimdBackend
from gpupricer.methods import boundary, calibration
from gpupricer.plans import DEVIATION, LOG_LIMIT, LOG_SPOT, BoundaryPlan

DRAWS_PER_CELL = int(sys.argv[1]) if len(sys.argv) > 1 else 300
# Finer than any tier.
# Its gap to the nearer of the last two is halved and added to every error, to stand for its own.
REFERENCE = boundary.Sizes(18, 18, 22, 120, False)
BACKEND = SimdBackend(1)


def draws(deviation_octave, flow_octave, random):
    """Puts across a row of cells. Draws reach a little past each cell's walls and are clipped, so many lie on them."""
    count = calibration.BALANCES * DRAWS_PER_CELL
    across = np.clip(random.uniform(-0.25, 1.25, (3, count)), 0, 1)
    deviation, flow = 2.0 ** (deviation_octave + across[0]), 2.0 ** (flow_octave + across[1])
    balance = np.minimum((np.arange(count) // DRAWS_PER_CELL + across[2]) * 2 / calibration.BALANCES - 1, 1 - 1e-4)
    scale = flow / np.maximum(1 - np.abs(balance), np.abs(balance))
    terms = boundary._with_guess(np.zeros(count), deviation, scale * (1 - np.abs(balance)), scale * balance)
    rough = BACKEND.solve_boundary(BoundaryPlan(terms, boundary.rule_for(calibration.TIERS[7]), -np.inf, False))
    edge = np.nan_to_num(rough.log_boundary).clip(-60, 0)
    # The worst spots are just by the boundary, or where the drift takes the spot to it or to the strike.
    spots = [
        edge + terms[DEVIATION] * random.choice([-0.3, 1, 1, 1], count) * 10 ** random.uniform(-2.5, 0, count),
        edge + (5 * terms[DEVIATION] - edge) * random.random(count),
        terms[LOG_LIMIT]
        + random.random(count) * np.maximum(scale * balance, 0)
        + deviation * random.normal(size=count),
    ]
    terms[LOG_SPOT] = np.choose(random.choice([0, 0, 1, 2], count), spots)
    return terms


def values(terms, sizes):
    _, held = boundary.solve(terms, np.zeros(terms.shape[1], dtype=int), (sizes,), BACKEND, for_greeks=False)
    return np.maximum(held, np.maximum(-np.expm1(terms[LOG_SPOT]), 0))


def halvings(octaves):
    with np.errstate(all="ignore"):
        terms = draws(*octaves, np.random.default_rng([100 + octave for octave in octaves]))
        errors = np.abs([values(terms, sizes) for sizes in calibration.TIERS] - values(terms, REFERENCE))
        errors = np.nan_to_num(
            (errors + np.fmin(*errors[-2:]) / 2) / calibration.moneyness_weight(terms), nan=9, posinf=9
        )
    worst = errors.reshape(len(errors), calibration.BALANCES, -1).max(axis=2).T
    return np.floor(-np.log2(worst.clip(2.0**-40, 4)))


if __name__ == "__main__":
    rows = [(deviation, flow) for deviation in calibration.DEVIATION_OCTAVES for flow in calibration.FLOW_OCTAVES]
    with ThreadPoolExecutor(usable_cores()) as pool:
        table = np.array(list(pool.map(halvings, rows)), dtype=np.int8)
    np.save(calibration.TABLE, table.reshape(*calibration.SHAPE, -1))
    print(f"wrote {calibration.TABLE.name}; {np.mean(table.max(axis=-1) >= 21):.0%} of its cells reach 1e-6")
