"""Many small linear fits, whose misses count by Student's t distribution, by iteratively reweighted least squares.

How far a row may miss depends on two levels of the solution itself: the size of one combination of the unknowns, and
one unknown that is kept above a floor. fitting/implying/carry_model.py makes the rows, and says what they mean.
"""

from typing import NamedTuple

from gpupricer.kernels.matrices import Matrix, add_gram, columns_of, multiply, solve
from gpupricer.lanes import Index, Real, Rows, any_lane, filled, larger, scratch, span, sqrt, summed, traced, where
from gpupricer.lanes.kernel import Routine

_REWEIGHTINGS = 6


def student_weight(miss: Real, freedom: Real) -> Real:
    """With these weights, least squares takes a step that lowers the cost. Cauchy's has 1 degree of freedom."""
    return (freedom + 1.0) / (freedom + miss * miss)


class _Noise(NamedTuple):
    """A row's scale is √(variance + (constant + per_first·first level + per_second·second level)²)."""

    starting_variance: Rows  # in the place of the variance, on the first turn
    variance: Rows
    constant: Rows
    per_first: Rows
    freedom: Rows
    per_second: Rows  # this one differs from fit to fit


@traced
def _fit_all(
    count: Index,
    rows: Index,
    size: Index,
    designs: Rows,
    wanted: Rows,
    prior: Rows,
    noise_table: Rows,
    first_level: Rows,
    second_level: Index,
    floors: Rows,
    unknowns: Rows,
    scales: Rows,
    weights: Rows,
) -> None:
    """Fills in each fit's unknowns, and the scales and the weights that its rows had on the last turn.

    Args:
        designs, wanted: each fit's matrix of `rows` by `size`, and what that should give.
        prior: the Hessian that all the fits start from, with minus its gradient as a last column.
        noise_table: the fields of a `_Noise` in turn.
        first_level, second_level: the combination's coefficients, and the unknown's place.
        floors: of the second level, on the first turn and on the others.
    """
    model = wanted[0]
    factor, system, fitted = (
        Matrix.blank(rows, size + 1, model),
        Matrix.blank(size, size + 1, model),
        scratch(rows, model),
    )
    for fit in range(count):
        design, solution = Matrix(designs.after(fit * rows * size), rows, size), unknowns.after(fit * size)
        own_wanted, own_scales, own_weights = (each.after(fit * rows) for each in (wanted, scales, weights))
        *shared, per_second = columns_of(noise_table, rows, len(_Noise._fields))
        noise = _Noise._make([*shared, per_second.after(fit * rows)])
        for place in span(0, size):
            solution[place] = 0.0
        turn = filled(model, 0.0)
        while any_lane(turn < _REWEIGHTINGS):
            first = filled(model, 0.0)
            for place in span(0, size):
                first = first + summed(first_level[place] * solution[place])
            is_start, turn = turn == 0.0, turn + 1.0
            second = larger(solution[second_level], where(is_start, floors[0], floors[1]))
            multiply(design, solution, fitted)
            for row in span(0, rows):
                deviation = noise.constant[row] + noise.per_first[row] * abs(first) + noise.per_second[row] * second
                variance = where(is_start, noise.starting_variance[row], noise.variance[row]) + deviation * deviation
                own_scales[row] = scale = sqrt(variance)
                miss = where(is_start, 0.0, (fitted[row] - own_wanted[row]) / scale)
                own_weights[row] = student_weight(miss, noise.freedom[row]) / variance
            for row in range(rows):
                root = sqrt(own_weights[row])
                for place in span(0, size):
                    factor.row(row)[place] = root * design.row(row)[place]
                factor.row(row)[size] = root * own_wanted[row]
            for entry in span(0, size * (size + 1)):
                system.entries[entry] = prior[entry]
            add_gram(factor, system)
            solve(system, solution)


fit_all = Routine("robust_fits", _fit_all)
