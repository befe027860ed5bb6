"""Routines, whose lanes share the spans of one problem: as machine code, and on numpy."""

import numpy as np
import pytest
from known_smiles import known_chain

import gpupricer as gp
from gpupricer import backends
from gpupricer.kernels.matrices import Matrix, add_gram, multiply, solve
from gpupricer.lanes import Index, Rows, filled, greatest, larger, scratch, span, summed, traced
from gpupricer.lanes.kernel import Routine


@traced
def _least_squares(rows: Index, columns: Index, table: Rows, solution: Rows, product: Rows):
    """The table's last column is the right side. The product is that of the table and the solution."""
    factor, system = Matrix(table, rows, columns + 1), Matrix.blank(columns, columns + 1, table[0])
    for place in span(0, columns * (columns + 1)):
        system.entries[place] = filled(table[0], 0.0)
    add_gram(factor, system)
    solve(system, solution)
    multiply(factor, solution, product)


@traced
def _reversed_and_gathered(count: Index, values: Rows, found: Rows):
    doubled = scratch(count, found[0])
    total = most = filled(found[0], 0.0)
    for place in span(0, count):
        doubled[place] = 2.0 * values[place]
        total, most = total + summed(values[place]), larger(most, greatest(values[place]))
    for place in range(count):
        values[place] = doubled[count - 1 - place]
    found[0], found[1] = total, most


LEAST_SQUARES = Routine("least_squares_of_test", _least_squares)
REVERSED = Routine("reversed_of_test", _reversed_and_gathered)


@pytest.fixture(params=["numba", "numpy"])
def backend(request):
    return backends.choose_backend(request.param, 1)


@pytest.mark.parametrize("columns", [1, 3, 8, 9, 37])
def test_least_squares_agree_with_lapack(backend, columns):
    table = np.random.default_rng(columns).normal(size=(2 * columns + 1, columns + 1))
    entries, solution, product = np.append(table, np.zeros(8)), np.zeros(columns + 1), np.zeros(len(table))
    backend.run(LEAST_SQUARES, [len(table), columns, entries, solution, product])
    expected = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0]
    assert solution[:-1] == pytest.approx(expected, abs=1e-10)
    assert product == pytest.approx(table[:, :-1] @ expected, abs=1e-10)


@pytest.mark.parametrize("count", [0, 1, 7, 16, 17, 1_000_003])  # the last outgrows the scratch
def test_a_span_of_any_length_touches_nothing_beyond_it(backend, count):
    values, found = np.arange(1.0, count + 21), np.zeros(2)
    backend.run(REVERSED, [count, values, found])
    assert found.tolist() == [count * (count + 1) / 2, count]
    assert np.array_equal(values, np.append(2.0 * np.arange(count, 0, -1), np.arange(count + 1, count + 21)))


def test_a_fit_without_a_compiler_gives_the_same_prices(monkeypatch):
    chain = known_chain(exercise="european", step=5)
    compiled = gp.fit_chain(chain)
    monkeypatch.setattr(backends, "numba_problem", lambda: "it is not installed")
    plain = gp.fit_chain(chain)
    assert plain.price.to_numpy() == pytest.approx(compiled.price.to_numpy(), abs=1e-3)
    assert plain.price.between(chain.bid - 1e-3, chain.ask + 1e-3).all()
