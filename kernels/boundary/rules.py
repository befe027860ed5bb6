"""Collocation nodes and quadrature points, as one flat table, with time in units of the expiry.

The boundary is interpolated through Chebyshev nodes in √τ, for the time τ that is left, and each integral is by
Gauss–Legendre. The table starts with a directory that has one `Rule` for each tier.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gpupricer.arrays import Floats
from gpupricer.lanes import Index, Real, Rows, highest

# The integrands of the Greeks peak ever more sharply as the spot nears the boundary, so there they get more points.
_LEAST_FOR_GREEKS, _LEAST_NEAR = 8, 72
ROOMS = (16, 176), (64, 1200), (64, 4096), (64, 64 * 257)  # the most nodes and points of a kernel


class Sizes(NamedTuple):
    nodes: int
    points: int
    sweeps: int
    final_points: int
    smooth_pasting: bool  # iterate on the condition that delta is -1, and otherwise on the value being the payoff


class QuadraturePoint(NamedTuple):
    """It stands for exercise after a wait of `time`. In the table it is followed by the weights that interpolate the
    boundary there.
    """

    time: Real
    root: Real
    inverse_root: Real
    weight: Real  # 1 for the last point of an integral, which stands for the European part


class Quadrature(NamedTuple):
    start: Index
    points: Index


class Rule(NamedTuple):
    """One entry of the table's directory."""

    table: Rows
    nodes: Index
    sweeps: Index
    smooth_pasting: Index
    at_nodes: Quadrature  # of the first node; the others' follow
    for_price: Quadrature
    for_greeks: Quadrature
    near_boundary: Quadrature

    def point(self, integral: Quadrature, index: Index) -> QuadraturePoint:
        return QuadraturePoint(
            *(self._entry(integral, index, column) for column in range(len(QuadraturePoint._fields)))
        )

    def interpolation(self, integral: Quadrature, index: Index, node: Index) -> Real:
        return self._entry(integral, index, len(QuadraturePoint._fields) + node)

    def _entry(self, integral: Quadrature, index: Index, column: Index) -> Real:
        return self.table[index * (len(QuadraturePoint._fields) + self.nodes) + (integral.start + column)]


class Rules(NamedTuple):
    """A table, with the most nodes and points that a kernel has to keep room for."""

    table: Rows
    most_nodes: int
    most_points: int

    def at(self, tier: Index) -> Rule:
        nodes, sweeps, pasting, *rest = (highest(self.table[tier * _DIRECTORY + k]) for k in range(_DIRECTORY))
        return Rule(self.table, nodes, sweeps, pasting, *map(Quadrature, rest[::2], rest[1::2]))


_DIRECTORY = 11


def room_for(tiers: Sequence[Sizes]) -> tuple[int, int]:
    """The most nodes and the most points, rounded up so that few variants of a kernel are needed."""
    nodes = max(sizes.nodes for sizes in tiers)
    points = max(max(sizes.nodes * (sizes.points + 1), sizes.final_points + 1) for sizes in tiers)
    return next(room for room in ROOMS if nodes <= room[0] and points <= room[1])


@lru_cache(maxsize=16)
def table_of(tiers: Sequence[Sizes]) -> Floats:
    directory, parts, start = [], [], _DIRECTORY * len(tiers)
    for sizes in tiers:
        directory += [sizes.nodes, sizes.sweeps, sizes.smooth_pasting]
        for points in _quadratures(sizes):
            directory += [start, points.shape[-2]]
            parts.append(points.ravel())
            start += points.size
    return np.concatenate([np.array(directory, dtype=np.float64), *parts])


def _quadratures(sizes: Sizes) -> list[Floats]:
    """The boundary's squared depth is a polynomial in √τ through Chebyshev nodes, the first being 0 at expiry."""
    roots = (1 - np.cos(np.pi * np.arange(sizes.nodes + 1) / sizes.nodes)) / 2
    fit = np.linalg.inv(chebyshev.chebvander(2 * roots - 1, sizes.nodes))[:, 1:]

    def points_before(life: float, count: int, crowding: int = 1) -> Floats:
        # Both ends of the integral behave like square roots, which t = sin² of a Gauss angle makes smooth.
        place, weight = _gauss(count)
        angle = np.pi * (place + 1) / 4
        share = np.sin(angle) ** 2
        weight = weight * np.pi / 4 * np.sin(2 * angle) * crowding * share ** (crowding - 1)
        time = life * np.append(share**crowding, 1)
        fields = time, np.sqrt(time), 1 / np.sqrt(time), np.append(life * weight, 1)  # those of a QuadraturePoint
        return np.column_stack([*fields, chebyshev.chebvander(2 * np.sqrt(life - time) - 1, sizes.nodes) @ fit])

    at_nodes = np.array([points_before(root**2, sizes.points) for root in roots[1:]])
    # The integrands of the Greeks peak at short waits, so their points crowd there.
    counts = max(sizes.final_points, _LEAST_FOR_GREEKS), max(sizes.final_points, _LEAST_NEAR)
    crowded = (points_before(1, count, crowding=2) for count in counts)
    return [at_nodes, points_before(1, sizes.final_points), *crowded]


@lru_cache(maxsize=64)
def _gauss(count: int) -> Floats:
    return np.array(legendre.leggauss(count)) if count else np.empty((2, 0))
