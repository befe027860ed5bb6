"""What an event does to the excess: the move to new nodes, across any dividend, and the kink that exercise leaves."""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.mesh import ROWS, Curve, Mesh
from gpupricer.kernels.lattice.periods import Turn
from gpupricer.lanes import (
    Flags,
    Index,
    Real,
    Rows,
    any_lane,
    clamped,
    exp,
    filled,
    floor,
    greatest,
    highest,
    larger,
    plain,
    real,
    scratch,
    span,
    traced,
    where,
)


class Kink(NamedTuple):
    exists: Flags
    spot: Real  # before any dividend


def _exercised(sign: Real, turn: Turn, fall: Real) -> Real:
    """The excess from exercising before the dividend, or after it, whichever is allowed and better."""
    after = where(turn.is_exercise_date, -sign * turn.paid(fall), -math.inf)
    return larger(where(turn.is_american, 0.0, -math.inf), after)


def _level(sign: Real, turn: Turn, spot: Real) -> Real:
    """The excess just after the turn, at this spot then, that is worth as much as exercise. It is linear."""
    fall = turn.fall_to(spot)
    return _exercised(sign, turn, fall) + sign * turn.paid(fall)


def _gain(sign: Real, turn: Turn, later: Curve, node: Index) -> Real:
    """From holding through the turn, times the sign."""
    mesh = later.mesh
    level = _level(sign, turn, plain(mesh.lowest) * plain(later.growths[node]))
    return sign * (plain(later.values[node]) * plain(mesh.discount) - level)


@traced
def find_kink(sign: Real, turn: Turn, later: Curve) -> Kink:
    """Where holding through the turn is worth as much as exercise."""
    mesh, at_zero, at_strike = later.mesh, _level(sign, turn, 0.0), _level(sign, turn, 1.0)
    is_sought = (turn.is_exercise_date | (at_strike > 0.0)) & ~turn.is_expiry
    exists, root = turn.is_expiry, (1.0 - sign * at_zero) / (1.0 + sign * (at_strike - at_zero))
    if any_lane(is_sought):
        cell = filled(at_zero, -1.0)
        for node in span(0, highest(mesh.last)):
            is_crossed = (_gain(sign, turn, later, node) > 0.0) & (_gain(sign, turn, later, node + 1) <= 0.0)
            cell = larger(greatest(where(is_crossed & (real(node) < mesh.last), real(node), -1.0)), cell)
        # It may also lie on the line that continues an end.
        is_inside, (top, at_top) = cell >= 0.0, later.node(mesh.last)
        cell = where(is_inside, cell, where(sign * (at_top - _level(sign, turn, top)) > 0.0, mesh.last - 1.0, 0.0))
        (left, at_left), (right, at_right) = later.node(cell), later.node(cell + 1.0)
        at_left, at_right = at_left - _level(sign, turn, left), at_right - _level(sign, turn, right)
        run, curve = (right - left) / (at_right - at_left), later.without_slopes().piece(cell + 0.5)
        found = left - at_left * run
        for _ in range(3):
            better = clamped(found + (_level(sign, turn, found) - curve(found)) * run, left, right)
            found = where(is_inside, better, found)
        is_beyond = (sign * run < 0.0) & (abs(run) < 1e6) & (found + turn.fall_to(found) > 0.0)
        is_found = is_sought & (is_inside | is_beyond)
        exists, root = exists | is_found, where(is_found, found, root)
    return Kink(exists, root + turn.fall_to(root))


@traced
def resample(sign: Real, turn: Turn, kink: Kink, later: Curve, mesh: Mesh, values: Rows, growths: Rows) -> None:
    """Fills `mesh` with the excess just before the turn, from that just after it. Any kink must be on a node."""
    corner = floor(mesh.position(kink.spot) + 0.5)
    is_mended = kink.exists & (corner >= 2.0) & (corner <= mesh.last - 2.0)
    corner = where(is_mended, corner, -2.0)
    count, positions = highest(mesh.last) + 1, scratch(ROWS, corner)
    growths[0], known = 1.0, 1
    factor = exp(mesh.spacing)
    while known < count:  # the rows reach to a power of two
        for node in span(known, 2 * known):
            growths[node] = growths[node - known] * factor
        known, factor = 2 * known, factor * factor
    # Two short loops let the processor overlap the turns of each, where one long chain would keep it waiting.
    for node in span(0, count):
        spot = plain(mesh.lowest) * plain(growths[node])
        positions[node] = later.mesh.position(spot - turn.fall(spot))
    for node in span(0, count):
        spot = mesh.lowest * growths[node]
        fall = turn.fall(spot)
        held = later.piece(positions[node])(spot - fall) - sign * turn.paid(fall)
        values[node] = where(abs(real(node) - corner) < 1.5, held, larger(_exercised(sign, turn, fall), held))
    if any_lane(is_mended):
        _mend(sign, turn, values, mesh.lowest, growths, larger(corner, 2.0), is_mended)


def _mend(sign: Real, turn: Turn, values: Rows, lowest: Real, growths: Rows, corner: Real, is_mended: Flags) -> None:
    """Adds the Euler–Maclaurin terms that a sum over nodes misses at a kink, so that the order stays four.

    With g the gain from holding, and φ any smooth weight, ∫gφ from the kink on is the trapezoidal sum, plus
    (gφ)'/12 - (gφ)'''/720. The derivatives of φ are taken on the held side, where nothing will clip them.
    """
    places = [corner - step * sign for step in (-1.0, 0.0, 1.0, 2.0)]
    nodes = [values.after(place) for place in places]
    exercised = [_exercised(sign, turn, turn.full_fall(lowest * growths.after(place)[0])) for place in places]
    olds = [node[0] for node in nodes]
    behind, here, ahead, beyond = (old - each for old, each in zip(olds, exercised, strict=True))
    bend, twist = behind - 2.0 * here + ahead, beyond - 3.0 * (ahead - here) - behind
    rise = 0.5 * (ahead - behind) - (1 / 6) * twist
    mass = 0.5 * here + (1 / 12) * rise - (1 / 720) * twist
    lean = (1 / 12) * here - (1 / 240) * bend
    spread = (-1 / 240) * rise - 0.5 * lean
    gains = 0.0, mass - lean + spread, ahead + lean - 2.0 * spread, beyond + spread
    for node, old, each, gain in zip(nodes, olds, exercised, gains, strict=True):
        node[0] = where(is_mended, each + gain, old)
