"""The cheapest sizes at which the boundary method meets a tolerance, from errors that were measured in advance.

benchmarks/calibrate.py writes the table. A put's error depends on its deviation, rate and yield over its life, which
are cut into cells, and on its spot, over which the table takes the worst case after allowing for `moneyness_weight`.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np

from gpupricer.contracts import Floats, Ints
from gpupricer.methods.boundary import Sizes
from gpupricer.plans import DEVIATION, LOG_SPOT, RATE, YIELD

TABLE = Path(__file__).with_name("calibration.npy")
# In order of cost. The first is the European value alone.
TIERS = (
    Sizes(1, 1, 0, 0, True),
    Sizes(2, 1, 1, 5, True),
    Sizes(3, 2, 2, 6, True),
    Sizes(4, 3, 3, 10, True),
    Sizes(4, 3, 4, 12, False),
    Sizes(5, 4, 4, 14, True),
    Sizes(6, 5, 4, 20, True),
    Sizes(6, 5, 7, 22, False),
    Sizes(8, 6, 5, 28, True),
    Sizes(9, 8, 10, 36, False),
    Sizes(12, 10, 7, 48, True),
    Sizes(13, 12, 16, 64, False),
)
UNCALIBRATED = len(TIERS)
# Octaves of the deviation and of the larger of rate and yield, and equal parts of q / (r + |q|).
DEVIATION_OCTAVES, FLOW_OCTAVES, BALANCES = range(-14, 2), range(-24, 4), 16
SHAPE = (len(DEVIATION_OCTAVES), len(FLOW_OCTAVES), BALANCES)
# The table holds how many halvings of 1 an error stays below. A fresh contract may be this much worse than any drawn.
_SAFETY, _MOST_HALVINGS = 2.0, 48


def moneyness_weight(terms: Floats) -> Floats:
    """Errors lie in the premium, so out of the money they fall off like the chance of reaching the strike."""
    deviation = terms[DEVIATION]
    distance = (terms[LOG_SPOT] + np.minimum(terms[RATE] - terms[YIELD] - deviation * deviation / 2, 0)) / deviation
    return np.asarray(np.exp(-(np.minimum(np.maximum(distance, 0), 5) ** 2) / 2))


def cells_of(terms: Floats) -> Ints:
    """Indices into the flattened SHAPE, or one past its end outside it."""
    rate, size = terms[RATE], abs(terms[YIELD])
    deviation = np.frexp(terms[DEVIATION])[1] - (1 + DEVIATION_OCTAVES.start)
    flow = np.frexp(np.maximum(np.maximum(rate, size), 2.0**FLOW_OCTAVES.start))[1] - (1 + FLOW_OCTAVES.start)
    balance = ((terms[YIELD] / (rate + size + 1e-300) + 1) * (BALANCES / 2 - 1e-9)).astype(np.intp)
    is_inside = (deviation >= 0) & (deviation < SHAPE[0]) & (flow < SHAPE[1])
    return np.where(is_inside, (deviation * SHAPE[1] + flow) * BALANCES + balance, math.prod(SHAPE))


def tiers_for(terms: Floats, tolerance: Floats) -> Ints:
    halvings = np.frexp(_SAFETY * moneyness_weight(terms) / tolerance)[1]
    return np.asarray(
        _cheapest().take(cells_of(terms) * (_MOST_HALVINGS + 1) + np.minimum(np.maximum(halvings, 0), _MOST_HALVINGS))
    )


def finest_tiers(terms: Floats, tolerance: Floats) -> Ints:
    """Like `tiers_for`, but where no tier is good enough it gives the cell's best."""
    tiers = tiers_for(terms, tolerance)
    if (missed := tiers == UNCALIBRATED).any():
        tiers[missed] = _halvings()[cells_of(terms[:, missed])].argmax(axis=1)
    return tiers


@cache
def _halvings() -> Ints:
    return np.vstack([np.load(TABLE).reshape(-1, len(TIERS)), np.full(len(TIERS), -1)])


@cache
def _cheapest() -> Ints:
    """For each cell and number of halvings, the first tier that has them."""
    best_so_far = np.maximum.accumulate(_halvings(), axis=1).astype(np.int8)
    wanted = np.arange(_MOST_HALVINGS + 1, dtype=np.int8)
    return np.asarray(sum((tier[:, None] < wanted).view(np.int8) for tier in best_so_far.T)).ravel()
