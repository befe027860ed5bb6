"""The entry point that compiles the kernels beforehand."""

from gpupricer.backends import choose_backend
from gpupricer.engine import dispatch
from gpupricer.engine.sized_boundary import prepare_rooms
from gpupricer.kernels.routines import ROUTINES
from gpupricer.methods import METHODS
from gpupricer.methods.crank_nicolson import CrankNicolson
from gpupricer.methods.serk import Serk
from gpupricer.pricing import price

_PUT = {"kind": "put", "spot": 100, "strike": 100, "expiry": 1, "volatility": 0.2, "rate": 0.05}
# One or two contracts on a grid of more than 1,024 nodes have a kernel of their own.
_CELLS = 16, 1100


def warm_up() -> None:
    """Compiles the CPU's kernels now, so that no later call waits for one.

    It covers the default method with every kind of term, the fit, and each named method with its default solver. From
    an empty cache that takes about a minute, and afterwards a few seconds in each process. Without numba it does
    nothing.
    """
    backend = choose_backend("auto", 1)
    if backend.name != "numba":
        return
    dispatch.prepare(backend)
    prepare_rooms(backend)
    for routine in ROUTINES:
        backend.prepare_routine(routine)
    grids = [CrankNicolson(cells, 4, solver=solver) for cells in _CELLS for solver in ("brennan-schwartz", "penalty")]
    explicit = Serk(_CELLS[1], 100)
    for method in (*METHODS, *grids, explicit):
        price(**_PUT, method=method, errors="coerce")  # type: ignore[arg-type]
