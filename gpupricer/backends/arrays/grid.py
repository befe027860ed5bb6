"""The march of a grid plan, with all contracts in lockstep."""

from collections.abc import Iterator

import numpy as np

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.arrays.dates import DatedChange, before_dividend, changes_by_step, exercise_gain
from gpupricer.backends.arrays.solvers import SOLVERS, Complementarity
from gpupricer.backends.arrays.tridiagonal import Solve, Tridiagonal
from gpupricer.backends.plans import NEVER, GridPlan, Legs, Marched, StageScheme, ThetaScheme


def march_grid(plan: GridPlan, xp: ArrayModule, solve: Solve, *, avoid_sweeps: bool) -> Marched:
    values, scheme = plan.values, plan.scheme
    operator = _on_every_node(plan.operator, len(values), xp)
    obstacle = xp.where(plan.is_american, plan.obstacle, NEVER)
    changes = changes_by_step(plan.legs, xp)
    iterations = xp.zeros(len(plan.legs))
    if isinstance(scheme, ThetaScheme) and avoid_sweeps and not scheme.is_named:
        scheme = scheme._replace(solver="penalty")

    _apply(changes[0], values, plan, xp)
    for steps_taken, (step, damped) in enumerate(_steps(plan.legs, xp), start=1):
        if isinstance(scheme, StageScheme):
            stepped = xp.maximum(_by_stages(scheme, operator, values, step, damped), obstacle)
            count = scheme.stages
            values = xp.where(step > 0, stepped, values)
        else:
            count = 0
            for share, theta in scheme.stages:
                implicit = share * step * xp.maximum(damped, theta)
                right = values + (share * step - implicit) * operator.times(values)
                problem = Complementarity(
                    operator.implicit_matrix(implicit), right, obstacle, values, scheme.relaxation
                )
                values, solves = SOLVERS[scheme.solver](problem, xp, solve)
                count += solves
        iterations += count * (step > 0)
        _apply(changes[steps_taken], values, plan, xp)
    return Marched(values, iterations)


def _by_stages(scheme: StageScheme, operator: Tridiagonal, values: Array, step: Array, damped: Array) -> Array:
    weights = [plain + damped * (other - plain) for plain, other in scheme.weights.T.tolist()]
    total = weights[0] * values
    stage = values
    previous = values
    for index, weight in enumerate(weights[1:]):
        moved = stage + scheme.alpha * step * operator.times(stage)
        stage, previous = 2 * moved - previous if index % scheme.block else moved, stage
        total += weight * stage
    return total


def _on_every_node(operator: Array, nodes: int, xp: ArrayModule) -> Tridiagonal:
    if operator.shape[1] == nodes:
        return Tridiagonal(*operator)
    inner = xp.broadcast_to(operator[:, 1:2], (3, nodes - 2, operator.shape[2]))
    return Tridiagonal(*xp.concatenate([operator[:, :1], inner, operator[:, 2:]], axis=1))


def _steps(legs: Legs, xp: ArrayModule) -> Iterator[tuple[Array, Array]]:
    """Each step's length and whether it is damped. A contract that has finished takes steps of length zero."""
    start = np.hstack([np.zeros((len(legs), 1)), legs["end"][:, :-1]])
    table = xp.asarray(np.array([start, legs["end"], legs["first_step"], legs["growth"], legs["damped"]]))
    turns = set(start.ravel().tolist()) | set(legs["end"][:, -1].tolist())
    for index in range(int(legs["end"].max())):
        if index in turns:
            is_current = (table[0] <= index) & (index < table[1])
            started, _, first_step, growth, damped = (table * is_current).sum(axis=2)
        yield first_step + (index - started) * growth, damped


def _apply(changes: list[DatedChange], values: Array, plan: GridPlan, xp: ArrayModule) -> None:
    for columns, dividend in changes:
        held = values[:, columns]
        if dividend is not None:
            values[:, columns] = before_dividend(held, plan.spots[:, columns], dividend, xp)
        else:
            coverage = plan.coverage[:, columns] if len(plan.coverage) else 1.0
            values[:, columns] = held + coverage * exercise_gain(held, plan.obstacle[:, columns], xp)
