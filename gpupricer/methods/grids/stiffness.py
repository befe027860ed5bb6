"""How fast the operator's modes move, which limits an explicit step. It is read off the coefficients."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engine.job import in_groups
from gpupricer.methods.grids.axis import Axis
from gpupricer.methods.grids.grid_method import GridMethod
from gpupricer.methods.grids.stencil import operator_on
from gpupricer.model.contracts import Contracts, in_error_units

_NODES_AT_ONCE = 1 << 16


class Stiffness(NamedTuple):
    """The largest over each contract's nodes, per year."""

    diagonal: Floats
    radius: Floats  # Gershgorin's bound on the spectral radius
    skew: Floats  # drift² / diffusion, which sets how far the modes stray from the real axis


def stiffness_on(axis: Axis, contracts: Contracts, weights: str) -> Stiffness:
    lower, main, upper = operator_on(axis, contracts, weights, np.zeros(contracts.size), np)
    spread = np.abs(lower) + np.abs(upper)
    skew = (upper - lower) ** 2 / np.abs(upper + lower)
    return Stiffness(np.abs(main).max(axis=0), (np.abs(main) + spread).max(axis=0), skew[1:-1].max(axis=0))


def stiffness_of(contracts: Contracts, method: GridMethod) -> Stiffness:
    def of_chunk(chunk: Contracts) -> Floats:
        return np.array(stiffness_on(method._axis(chunk), in_error_units(chunk), method._weights))

    def of_group(group: Contracts, is_vanilla: bool) -> Floats:
        size = group.size if is_vanilla and method.grid != "spot" else _NODES_AT_ONCE // method.space_steps + 1
        return np.hstack([of_chunk(group.take(slice(start, start + size))) for start in range(0, group.size, size)])

    return Stiffness(*in_groups(contracts, contracts.is_vanilla[None], of_group))
