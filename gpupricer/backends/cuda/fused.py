"""Launches the fused kernels, each of which runs a contract's whole march."""

import numbers
from functools import cache

import numpy as np

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.cuda.source import LANES, OPTIONS, WARPS, RawKernel, Variant, variant
from gpupricer.backends.plans import GridPlan, Legs, Marched, StageScheme, TreePlan, legs_between

# A lane's nodes are meant for registers, and the penalty iteration has one bit of a word for each.
_MOST_PER_LANE = 32
MOST_NODES = LANES * _MOST_PER_LANE
# A warp's passes over its nodes follow each other, some microseconds apart, however large the device is.
_PASSES_PER_LAUNCH = 1 << 15


def grid_variant(plan: GridPlan) -> Variant | None:
    """The kernel for a plan, or None if it has to take the array path."""
    nodes, scheme = len(plan.values), plan.scheme
    if (per_lane := _per_lane(nodes)) > _MOST_PER_LANE:
        return None
    shape = {"per_lane": per_lane, "last_slot": (nodes - 1) % per_lane, "uniform": plan.operator.shape[1] < nodes}
    if isinstance(scheme, StageScheme):
        return variant("stages", **shape)
    # The scan that runs Brennan–Schwartz relies on weights that are not negative.
    if scheme.solver == "penalty" or (scheme.solver == "brennan-schwartz" and scheme.is_monotone):
        return variant("theta", **shape, penalty=scheme.solver == "penalty")
    return None


def tree_variant(plan: TreePlan) -> Variant | None:
    per_lane = _per_lane(int((plan.last - plan.first).max()) + 1)
    return variant("tree", per_lane=per_lane, vanilla=plan.is_vanilla) if per_lane <= _MOST_PER_LANE else None


def march_grid(kernel: Variant, plan: GridPlan, xp: ArrayModule) -> Marched:
    """A long march takes several launches, so that an interrupt or a display's watchdog gets its turn."""
    steps = int(plan.legs["end"].max())
    stride = _PASSES_PER_LAUNCH // (plan.scheme.stages if isinstance(plan.scheme, StageScheme) else 2)
    if steps <= stride:
        return _march(kernel, plan, xp)
    values, iterations = plan.values, 0.0
    for start in range(0, steps, stride):
        legs = legs_between(plan.legs, start or -1, start + stride)
        values, more = _march(kernel, plan._replace(values=values, legs=legs), xp)
        iterations = more + iterations
        xp.cuda.get_current_stream().synchronize()
    return Marched(values, iterations)


def _march(kernel: Variant, plan: GridPlan, xp: ArrayModule) -> Marched:
    today, iterations = xp.empty(plan.values.shape), xp.empty(len(plan.legs))
    scheme = plan.scheme
    settings: tuple[Array, ...]
    if isinstance(scheme, StageScheme):
        settings = scheme.stages, scheme.block, scheme.alpha, xp.asarray(scheme.weights)
    else:
        settings = len(scheme.stages), xp.asarray(np.array(scheme.stages, dtype=np.float64))
    _launch(kernel, xp, len(plan.legs), *grid_arguments(plan, xp), today, *settings, iterations)
    return Marched(today, iterations)


def grid_arguments(plan: GridPlan, xp: ArrayModule) -> tuple[Array, ...]:
    """GRID_PARAMETERS in grid.cuh, between the count of contracts and the output."""
    sizes = len(plan.values), plan.legs.shape[1], len(plan.coverage) > 0
    arrays = plan.spots, plan.values, plan.obstacle, plan.coverage, plan.operator, plan.is_american
    return *sizes, *arrays, _uploaded(plan.legs, xp)


def march_tree(kernel: Variant, plan: TreePlan, xp: ArrayModule) -> Array:
    count, legs = plan.legs.shape
    first, last = xp.asarray(np.array([plan.first, plan.last], dtype=np.int32))
    terms = xp.vstack([plan.spot, plan.log_down, plan.log_spacing, plan.down_weight, plan.up_weight, *plan.payoff])
    today = xp.empty((int(plan.last[0] - plan.first[0]) + 1, count))
    _launch(
        kernel, xp, count, len(first) - 1, legs, first, last, terms, plan.is_american, _uploaded(plan.legs, xp), today
    )
    return today


def _per_lane(nodes: int) -> int:
    return max(-(-nodes // LANES), 2)


def _uploaded(legs: Legs, xp: ArrayModule) -> Array:
    return xp.asarray(np.ascontiguousarray(legs).view(np.float64))


def _launch(kernel: Variant, xp: ArrayModule, contracts: int, *arguments: Array) -> None:
    """On the current stream. CuPy checks neither the width of an integer nor a layout."""
    exact = [_exactly(each, xp) for each in (contracts, *arguments)]
    _compiled(kernel, xp)((-(-contracts // WARPS),), (LANES * WARPS,), tuple(exact))


def _exactly(argument: Array, xp: ArrayModule) -> Array:
    if isinstance(argument, numbers.Real):  # numpy's scalars too, which a user may give as a method's sizes
        return np.int32(argument) if isinstance(argument, numbers.Integral) else np.float64(argument)
    return xp.ascontiguousarray(argument)


@cache
def _compiled(kernel: Variant, xp: ArrayModule) -> RawKernel:
    return xp.RawKernel(kernel.source(), kernel.name, options=OPTIONS)  # it compiles itself for each device in turn
