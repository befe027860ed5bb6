"""What an event does to the excess: the move to new nodes, across any dividend, and the kink that exercise leaves."""

import math
from typing import NamedTuple

from gpupricer.kernels.contract import Contract, Event
from gpupricer.kernels.lattice.mesh import ROWS, Curve, Mesh
from gpupricer.lanes import (
    Flags,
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
    smaller,
    span,
    traced,
    where,
)


class Kink(NamedTuple):
    exists: Flags
    spot: Real  # before any dividend


def _exercised(contract: Contract, event: Event, paid: Real) -> Real:
    """The excess from exercising before the dividend, or after it, whichever is allowed and better."""
    after = where(event.is_exercise_date, -contract.sign * paid, -math.inf)
    return larger(where(contract.is_american, 0.0, -math.inf), after)


@traced
def find_kink(contract: Contract, event: Event, later: Curve) -> Kink:
    """Where holding through the event is worth as much as exercise."""
    sign, mesh, values = contract.sign, later.mesh, later.values
    level = _exercised(contract, event, event.dividend) + sign * event.dividend
    is_expiry = event.time == contract.expiry
    is_sought = (event.is_exercise_date | (level > 0.0)) & ~is_expiry
    exists, root = is_expiry, 1.0 - sign * level
    if any_lane(is_sought):
        stored, cell = level / plain(mesh.discount), filled(level, -1.0)
        for node in span(0, highest(mesh.last)):
            is_crossed = (sign * (values[node] - stored) > 0.0) & (sign * (values[node + 1] - stored) <= 0.0)
            cell = larger(greatest(where(is_crossed & (real(node) < mesh.last), real(node), -1.0)), cell)
        # It may also lie on the line that continues an end.
        is_inside, is_above = cell >= 0.0, sign * (values.after(mesh.last)[0] - stored) > 0.0
        cell = where(is_inside, cell, where(is_above, mesh.last - 1.0, 0.0))
        (left, at_left), (right, at_right) = later.node(cell), later.node(cell + 1.0)
        run, curve = (right - left) / (at_right - at_left), later.without_slopes().piece(cell + 0.5)
        found = left + (level - at_left) * run
        for _ in range(3):
            found = where(is_inside, clamped(found + (level - curve(found)) * run, left, right), found)
        is_found = is_sought & (is_inside | ((sign * run < 0.0) & (abs(run) < 1e6) & (found + event.dividend > 0.0)))
        exists, root = exists | is_found, where(is_found, found, root)
    return Kink(exists, root + event.dividend)


@traced
def resample(
    contract: Contract, event: Event, kink: Kink, later: Curve, mesh: Mesh, values: Rows, growths: Rows
) -> None:
    """Fills `mesh` with the excess just before the event, from that just after it. Any kink must be on a node."""
    sign = contract.sign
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
        positions[node] = later.mesh.position(larger(plain(mesh.lowest) * plain(growths[node]) - event.dividend, 0.0))
    for node in span(0, count):
        spot = mesh.lowest * growths[node]
        paid = smaller(spot, event.dividend)
        held = later.piece(positions[node])(spot - paid) - sign * paid
        values[node] = where(abs(real(node) - corner) < 1.5, held, larger(_exercised(contract, event, paid), held))
    if any_lane(is_mended):
        _mend(values, larger(corner, 2.0), -sign, _exercised(contract, event, event.dividend), is_mended)


def _mend(values: Rows, corner: Real, direction: Real, exercised: Real, is_mended: Flags) -> None:
    """Adds the Euler–Maclaurin terms that a sum over nodes misses at a kink, so that the order stays four.

    With g the gain from holding, and φ any smooth weight, ∫gφ from the kink on is the trapezoidal sum, plus
    (gφ)'/12 - (gφ)'''/720. The derivatives of φ are taken on the held side, where nothing will clip them.
    """
    nodes = [values.after(corner + step * direction) for step in (-1.0, 0.0, 1.0, 2.0)]
    olds = [node[0] for node in nodes]
    behind, here, ahead, beyond = (old - exercised for old in olds)
    bend, twist = behind - 2.0 * here + ahead, beyond - 3.0 * (ahead - here) - behind
    rise = 0.5 * (ahead - behind) - (1 / 6) * twist
    mass = 0.5 * here + (1 / 12) * rise - (1 / 720) * twist
    lean = (1 / 12) * here - (1 / 240) * bend
    spread = (-1 / 240) * rise - 0.5 * lean
    gains = 0.0, mass - lean + spread, ahead + lean - 2.0 * spread, beyond + spread
    for node, old, gain in zip(nodes, olds, gains, strict=True):
        node[0] = where(is_mended, exercised + gain, old)
