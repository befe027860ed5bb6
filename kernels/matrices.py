"""Small dense matrices in a routine. On arrays, BLAS and LAPACK take the place of the loops."""

from typing import NamedTuple, cast

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.lanes import Index, Real, Rows, filled, is_compiling, scratch, span, sqrt, summed, traced, where
from gpupricer.lanes.memory import ArrayRows

_BLOCK = 8  # rows of a product that are summed together, so that one load serves that many multiplications
_LEAST_PIVOT = 1e-15  # of its diagonal entry


class Matrix(NamedTuple):
    entries: Rows  # row by row
    rows: Index
    columns: Index

    @staticmethod
    def blank(rows: Index, columns: Index, model: Real) -> "Matrix":
        """With room for a last block of rows to run over the end."""
        return Matrix(scratch((rows + _BLOCK) * columns + _BLOCK, model), rows, columns)

    def row(self, index: Index) -> Rows:
        return self.entries.after(index * self.columns)

    def as_array(self) -> Floats:
        return _array_of(self.entries, self.rows * self.columns).reshape(self.rows, self.columns)


def columns_of(table: Rows, length: Index, count: int) -> list[Rows]:
    """Of a table that has them one after another."""
    return [table.after(place * length) for place in range(count)]


def _array_of(vector: Rows, count: Index) -> Floats:
    return np.asarray(cast(ArrayRows, vector).array[:count, 0])


@traced
def multiply(matrix: Matrix, vector: Rows, product: Rows) -> None:
    if is_compiling():
        for row in range(matrix.rows):
            entries, total = matrix.row(row), filled(vector[0], 0.0)
            for column in span(0, matrix.columns):
                total = total + summed(entries[column] * vector[column])
            product[row] = total
    else:
        np.matmul(matrix.as_array(), _array_of(vector, matrix.columns), out=_array_of(product, matrix.rows))


@traced
def _add_block(factor: Matrix, sign: float, total: Matrix, first: Index) -> None:
    """Adds or takes off the block of rows of factorᵀ·factor that starts at `first`, from the diagonal on."""
    for column in span(first, factor.columns):
        sums = tuple(total.row(first + k)[column] for k in range(_BLOCK))
        for row in range(factor.rows):
            entries = factor.row(row)
            entry = entries[column] if sign > 0 else -entries[column]
            sums = tuple(each + entries[first + k] * entry for k, each in enumerate(sums))
        for k, each in enumerate(sums):
            total.row(first + k)[column] = each


@traced
def add_gram(factor: Matrix, total: Matrix) -> None:
    """Adds as many rows of factorᵀ·factor as `total` has, to its upper triangle. What lies below may change too."""
    if is_compiling():
        for first in range(0, total.rows, _BLOCK):
            _add_block(factor, 1.0, total, first)
    else:
        square = total.as_array()[:, : factor.columns]
        np.add(square, factor.as_array().T[: total.rows] @ factor.as_array(), out=square)


@traced
def solve(system: Matrix, solution: Rows) -> None:
    """Of a positive definite system, given its upper triangle and, as its last column, the right side. It is used up.

    This is Cholesky's method. An unknown whose pivot is lost to rounding is left at 0, as is usual in interior-point
    methods; see Wright, "Modified Cholesky Factorizations in Interior-Point Algorithms for Linear Programming" (1999).
    """
    size = system.rows
    if is_compiling():
        for row in range(size):
            solution[row] = system.row(row)[row]  # kept there until the pivots are known
        first = -_BLOCK
        for row in range(size):
            if row == first + _BLOCK:
                first = row
                _add_block(system._replace(rows=first), -1.0, system, first)
            entries, diagonal = system.row(row), solution[row]
            for column in span(row, size + 1):
                entry = entries[column]
                for earlier in range(first, row):
                    entry = entry - system.row(earlier)[row] * system.row(earlier)[column]
                entries[column] = entry
            scale = where(entries[row] > _LEAST_PIVOT * diagonal, 1.0 / sqrt(entries[row]), 0.0)
            for column in span(row + 1, size + 1):
                entries[column] = scale * entries[column]
            entries[row] = scale  # the reciprocal of the factor's own entry
        for row in range(size - 1, -1, -1):
            entries = system.row(row)
            rest = entries[size]
            for column in span(row + 1, size):
                rest = rest + summed(-entries[column] * solution[column])
            solution[row] = rest * entries[row]
    else:
        upper, right = np.triu(system.as_array()[:, :size]), system.as_array()[:, size]
        np.copyto(_array_of(solution, size), np.linalg.solve(upper + np.triu(upper, 1).T, right))
