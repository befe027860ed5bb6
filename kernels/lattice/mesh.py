"""The excess on a row of nodes, and between them by Newton's divided differences."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpupricer.lanes import Index, Real, Rows, clamped, floor, log, plain, room, where

STENCIL = 6
MOST_NODES = 512
LEAST_NODES = 8


def rows_for_mesh() -> Index:
    """A stencil at the last cell reads past the end, though it uses nothing from there."""
    return room(MOST_NODES) + STENCIL


class Mesh(NamedTuple):
    """Node j is at the spot lowest·exp(j·spacing), for j from 0 to `last`."""

    lowest: Real
    spacing: Real
    last: Real
    discount: Real  # which the stored values still lack

    def position(self, spot: Real) -> Real:
        """The spot's place among the nodes, as a fractional index. The offset puts a node that two meshes share safely
        inside a cell.
        """
        return log(plain(spot) * (1.0 / plain(self.lowest)) + 1e-300, rough=True) * (1.0 / plain(self.spacing)) + 1e-5


class Interpolant:
    """Quintics in the spot through the nodes, which are exact where the value is linear; and beyond the ends, lines."""

    def __init__(
        self, mesh: Mesh, values: Rows, growths: Rows, part: Callable[[Real], Real] = lambda whole: whole
    ) -> None:
        """`growths` has each node's spot over the lowest. `part` may drop each number's slopes."""
        self.mesh, self.values, self.growths, self._part = Mesh(*map(part, mesh)), values, growths, part
        self._powers = powers = [1.0, *(part(growths[k]) for k in range(1, STENCIL))]
        self._scales = [
            self.mesh.discount / math.prod(power - each for each in powers[:k]) for k, power in enumerate(powers)
        ]

    def without_slopes(self) -> "Interpolant":
        return Interpolant(self.mesh, self.values, self.growths, plain)

    def node(self, index: Real) -> tuple[Real, Real]:
        """A node's spot and its value, without slopes."""
        spot, value = self.mesh.lowest * self.growths.after(index)[0], self.mesh.discount * self.values.after(index)[0]
        return plain(spot), plain(value)

    def around(self, spot: Real, cells: float) -> list[Real]:
        """The values on the two nodes that lie this many cells beyond the spot's own."""
        cell = floor(self.mesh.position(spot))
        return [self.node(clamped(cell + offset, 0.0, self.mesh.last))[1] for offset in (-cells, cells + 1.0)]

    def piece(self, position: Real) -> Callable[[Real], Real]:
        """The polynomial in the spot that holds at this position among the nodes."""
        mesh, powers = self.mesh, self._powers
        is_inside, cell = (position >= 0.0) & (position <= mesh.last), floor(position)
        first = clamped(where(is_inside, cell - 2.0, cell), 0.0, mesh.last - where(is_inside, STENCIL - 1.0, 1.0))
        origin, nodes = mesh.lowest * self._part(self.growths.after(first)[0]), self.values.after(first)
        # On nodes in geometric progression, each of Newton's divided differences takes one multiplication.
        differences = [self._part(nodes[k]) for k in range(STENCIL)]
        for order in range(1, STENCIL):
            for k in range(STENCIL - 1, order - 1, -1):
                differences[k] = differences[k] - powers[order - 1] * differences[k - 1]
        terms = [difference * scale for difference, scale in zip(differences, self._scales, strict=True)]

        def polynomial(at: Real) -> Real:
            ratio, total = at / origin, terms[-1]
            for order in range(STENCIL - 2, 1, -1):
                total = terms[order] + (ratio - powers[order]) * total
            return terms[0] + (ratio - 1.0) * (terms[1] + where(is_inside, (ratio - powers[1]) * total, 0.0))

        return polynomial
