"""The move from one stage's nodes to the next one's, across any dividend, and the kink that exercise then leaves.

The march runs back in time, so `later` is the excess just after the transition, and the new nodes get that just before
it.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.lattice.mesh import Interpolant, Mesh, rows_for_mesh
from gpupricer.kernels.lattice.periods import Transition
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


def _exercised(sign: Real, transition: Transition, fall: Real) -> Real:
    """The excess from exercising before the dividend, or after it, whichever is allowed and better."""
    after = where(transition.is_exercise_date, -sign * transition.paid(fall), -math.inf)
    return larger(where(transition.is_american, 0.0, -math.inf), after)


def _break_even(sign: Real, transition: Transition, spot: Real) -> Real:
    """The excess just after the transition, at this spot then, that is worth as much as exercise. It is linear in the
    spot.
    """
    fall = transition.fall_to(spot)
    return _exercised(sign, transition, fall) + sign * transition.paid(fall)


def _gain(sign: Real, transition: Transition, later: Interpolant, node: Index) -> Real:
    """What holding through the transition gains over exercise at a node, times ω."""
    mesh = later.mesh
    level = _break_even(sign, transition, plain(mesh.lowest) * plain(later.growths[node]))
    return sign * (plain(later.values[node]) * plain(mesh.discount) - level)


@traced
def find_kink(sign: Real, transition: Transition, later: Interpolant) -> Kink:
    """The spot at which holding through the transition is worth as much as exercise. At expiry that is the strike."""
    mesh = later.mesh
    at_zero, at_strike = _break_even(sign, transition, 0.0), _break_even(sign, transition, 1.0)
    is_sought = (transition.is_exercise_date | (at_strike > 0.0)) & ~transition.is_expiry
    exists = transition.is_expiry
    root = (1.0 - sign * at_zero) / (1.0 + sign * (at_strike - at_zero))  # where the payoff starts
    if any_lane(is_sought):
        cell = filled(at_zero, -1.0)
        for node in span(0, highest(mesh.last)):
            is_crossed = (_gain(sign, transition, later, node) > 0.0) & (
                _gain(sign, transition, later, node + 1) <= 0.0
            )
            cell = larger(greatest(where(is_crossed & (real(node) < mesh.last), real(node), -1.0)), cell)
        # It may also lie on the line that continues an end.
        is_inside = cell >= 0.0
        top, at_top = later.node(mesh.last)
        is_above = sign * (at_top - _break_even(sign, transition, top)) > 0.0
        cell = where(is_inside, cell, where(is_above, mesh.last - 1.0, 0.0))
        (left, at_left), (right, at_right) = later.node(cell), later.node(cell + 1.0)
        at_left, at_right = (
            at_left - _break_even(sign, transition, left),
            at_right - _break_even(sign, transition, right),
        )
        # The secant's root, and then a few steps on the cell's polynomial with the secant's slope.
        inverse_slope = (right - left) / (at_right - at_left)
        curve = later.without_slopes().piece(cell + 0.5)
        found = left - at_left * inverse_slope
        for _ in range(3):
            better = clamped(found + (_break_even(sign, transition, found) - curve(found)) * inverse_slope, left, right)
            found = where(is_inside, better, found)
        is_beyond = (
            (sign * inverse_slope < 0.0) & (abs(inverse_slope) < 1e6) & (found + transition.fall_to(found) > 0.0)
        )
        is_found = is_sought & (is_inside | is_beyond)
        exists, root = exists | is_found, where(is_found, found, root)
    return Kink(exists, root + transition.fall_to(root))


@traced
def resample(
    sign: Real, transition: Transition, kink: Kink, later: Interpolant, mesh: Mesh, values: Rows, growths: Rows
) -> None:
    """Fills `mesh` with the excess just before the turn, from that just after it. Any kink must be on a node."""
    kink_node = floor(mesh.position(kink.spot) + 0.5)
    is_corrected = kink.exists & (kink_node >= 2.0) & (kink_node <= mesh.last - 2.0)
    kink_node = where(is_corrected, kink_node, -2.0)
    count, positions = highest(mesh.last) + 1, scratch(rows_for_mesh(), kink_node)
    # The powers of exp(spacing), by doubling, so that no long chain of products has to be waited for.
    growths[0], known = 1.0, 1
    factor = exp(mesh.spacing)
    while known < count:  # this may fill rows up to the next power of two, which there is room for
        for node in span(known, 2 * known):
            growths[node] = growths[node - known] * factor
        known, factor = 2 * known, factor * factor
    # Two short loops let the processor overlap the turns of each, where one long chain would keep it waiting.
    for node in span(0, count):
        spot = plain(mesh.lowest) * plain(growths[node])
        positions[node] = later.mesh.position(spot - transition.fall(spot))
    for node in span(0, count):
        spot = mesh.lowest * growths[node]
        fall = transition.fall(spot)
        held = later.piece(positions[node])(spot - fall) - sign * transition.paid(fall)
        values[node] = where(abs(real(node) - kink_node) < 1.5, held, larger(_exercised(sign, transition, fall), held))
    if any_lane(is_corrected):
        _correct_kink(sign, transition, values, mesh.lowest, growths, larger(kink_node, 2.0), is_corrected)


def _correct_kink(
    sign: Real, transition: Transition, values: Rows, lowest: Real, growths: Rows, kink_node: Real, is_corrected: Flags
) -> None:
    """Adds the Euler–Maclaurin terms that a sum over nodes misses at a kink, so that the order stays four.

    With g the gain from holding, and w any smooth weight, ∫gw from the kink on is the trapezoidal sum, plus
    (gw)'/12 - (gw)'''/720. The terms in w, w' and w'' are a mass and two moments at the kink. Those are spread over the
    kink's node and the next two on the held side, where exercise will not clip them.
    """
    places = [kink_node - step * sign for step in (-1.0, 0.0, 1.0, 2.0)]
    nodes = [values.after(place) for place in places]
    exercised = [
        _exercised(sign, transition, transition.full_fall(lowest * growths.after(place)[0])) for place in places
    ]
    olds = [node[0] for node in nodes]
    behind, here, ahead, beyond = (old - each for old, each in zip(olds, exercised, strict=True))
    second_difference, third_difference = behind - 2.0 * here + ahead, beyond - 3.0 * (ahead - here) - behind
    derivative = 0.5 * (ahead - behind) - (1 / 6) * third_difference
    mass = 0.5 * here + (1 / 12) * derivative - (1 / 720) * third_difference
    first_moment = (1 / 12) * here - (1 / 240) * second_difference
    second_moment = (-1 / 240) * derivative - 0.5 * first_moment
    gains = 0.0, mass - first_moment + second_moment, ahead + first_moment - 2.0 * second_moment, beyond + second_moment
    for node, old, each, gain in zip(nodes, olds, exercised, gains, strict=True):
        node[0] = where(is_corrected, each + gain, old)
