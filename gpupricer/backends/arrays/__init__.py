"""The readable reference: array code over the whole chunk, which numpy and CuPy both run unchanged."""

from collections.abc import Sequence

from gpupricer.arrays import Array
from gpupricer.backends.arrays.grid import march_grid
from gpupricer.backends.arrays.launch import launch
from gpupricer.backends.arrays.solvers import FEW_CONTRACTS
from gpupricer.backends.arrays.tree import march_tree
from gpupricer.backends.arrays.tridiagonal import lapack_solve
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import GridPlan, Marched, TreePlan
from gpupricer.lanes.kernel import Argument, Kernel

_NODES_PER_CHUNK = 1 << 19
# A sweep calls numpy several times for each node, which only pays if each call covers this many contracts.
_LEAST_FOR_SWEEPS = 128
# A few contracts sweep without numpy. Up to this many nodes in all, that costs less than loading LAPACK.
_FEW_NODES = 1024


class ArrayBackend(Backend):
    name = "numpy"

    def chunk_size(self, nodes: int, work: int) -> int:
        return max(_NODES_PER_CHUNK // nodes, 1)

    def march_grid(self, plan: GridPlan) -> Marched:
        count = len(plan.legs)
        sweeps_pay = count >= _LEAST_FOR_SWEEPS or (count <= FEW_CONTRACTS and plan.values.size <= _FEW_NODES)
        return march_grid(plan, self.xp, lapack_solve, avoid_sweeps=not sweeps_pay)

    def launch(self, kernel: Kernel, sheet: Array, columns: Array | range, arguments: Sequence[Argument]) -> None:
        launch(kernel, sheet, columns, arguments)

    def march_tree(self, plan: TreePlan) -> Array:
        return march_tree(plan, self.xp)
