"""The cheapest sizes at which the boundary method meets a tolerance, from errors that were measured in advance.

A put's error depends on four numbers, which are cut into cells: its deviation, the larger of its rate and yield, the
balance between those two, and how far its spot is from the boundary. benchmarks/calibrate.py writes the table.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np

from gpupricer.contracts import Array, Floats, Ints
from gpupricer.elementwise import at_least, clamped, octave, truncated
from gpupricer.methods.boundary import Sizes
from gpupricer.plans import DEVIATION, GUESS_SLOPE, GUESS_SLOWING, LOG_LIMIT, LOG_SPOT, RATE, YIELD

TABLE = Path(__file__).with_name("calibration.npz")
# In order of cost. The first is the European value alone.
TIERS = (
    Sizes(1, 1, 0, 0, True),
    Sizes(3, 2, 1, 5, True),
    Sizes(3, 2, 2, 7, True),
    Sizes(4, 3, 2, 8, True),
    Sizes(5, 3, 2, 10, True),
    Sizes(4, 3, 3, 10, False),
    Sizes(5, 4, 3, 12, True),
    Sizes(6, 4, 3, 16, True),
    Sizes(7, 5, 4, 20, True),
    Sizes(6, 5, 6, 22, False),
    Sizes(8, 6, 5, 26, True),
    Sizes(10, 7, 5, 32, True),
    Sizes(9, 8, 10, 36, False),
    Sizes(12, 10, 7, 48, True),
    Sizes(13, 12, 16, 64, False),
)
# The cells: octaves of the deviation, and of the larger flow over the deviation, of which the first reach down to 0;
# equal parts of q / (r + |q|); and equal steps away from the guessed boundary, of which the first and last are endless.
DEVIATION_OCTAVES = range(-12, 2)
FLOW_OCTAVES = range(-14, 8)
BALANCES = 12
DISTANCES = 10
SHAPE = (len(DEVIATION_OCTAVES), len(FLOW_OCTAVES), BALANCES, DISTANCES)
_CELLS = math.prod(SHAPE)
DISTANCE_STEP = 2 / 3
BOUNDARY_PLACE = 1.5  # in the middle of the second step
# A drift of more deviations away from the boundary leaves all the premium in a layer too thin for the table's draws.
# Such a put is worth as much as a perpetual one.
_MOST_ESCAPE = 7
# The table has a tier for each cell at each of these tolerances.
_LOOSEST_DECADE, _DECADES, _PER_DECADE = 3, 9, 3
TOLERANCES = 10 ** -(_LOOSEST_DECADE + np.arange(_DECADES * _PER_DECADE + 1) / _PER_DECADE)


def tiers_for(terms: Floats, tolerance: Floats) -> Ints:
    """Each put's tier. It is negative if none is good enough, and `~tier` is then the best that there is."""
    level = (-_LOOSEST_DECADE - np.log10(tolerance)) * _PER_DECADE + 0.999  # rounded towards the tighter one
    return np.asarray(_table()[truncated(clamped(level, 0, len(TOLERANCES) - 1)) * (_CELLS + 1) + _cells_of(terms)])


def distance_scale(terms: Floats) -> tuple[Floats, Floats]:
    """The guess at today's log boundary, and a step away from it. A drift towards it makes the steps longer."""
    deviation = terms[DEVIATION]
    approach = at_least(terms[YIELD] - terms[RATE] + 0.5 * deviation * deviation, 0.0)
    boundary = terms[LOG_LIMIT] - terms[GUESS_SLOPE] / (1 + terms[GUESS_SLOWING])
    return boundary, DISTANCE_STEP * (deviation + 0.5 * approach)


def _cells_of(terms: Floats) -> Array:
    """Indices into the flattened SHAPE, or one past its end outside it."""
    rate, size = abs(terms[RATE]), abs(terms[YIELD])
    deviation = at_least(octave(terms[DEVIATION]) - DEVIATION_OCTAVES.start, 0)
    flow = at_least(octave(at_least(rate, size) / terms[DEVIATION]) - FLOW_OCTAVES.start, 0)
    balance = truncated((terms[YIELD] / (rate + size + 1e-300) + 1) * (BALANCES / 2 - 1e-9))
    boundary, step = distance_scale(terms)
    distance = truncated(clamped((terms[LOG_SPOT] - boundary) / step + BOUNDARY_PLACE, 0, DISTANCES - 1))
    cell = ((deviation * len(FLOW_OCTAVES) + flow) * BALANCES + balance) * DISTANCES + distance
    is_inside = (deviation < len(DEVIATION_OCTAVES)) & (flow < len(FLOW_OCTAVES))
    is_inside &= rate - terms[YIELD] < _MOST_ESCAPE * terms[DEVIATION]
    return _CELLS + (cell - _CELLS) * is_inside


@cache
def _table() -> Ints:
    with np.load(TABLE) as stored:
        tiers = stored["tiers"].reshape(len(TOLERANCES), -1)
    return np.pad(tiers, ((0, 0), (0, 1)), constant_values=~(len(TIERS) - 1)).ravel()
