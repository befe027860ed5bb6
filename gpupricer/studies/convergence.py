"""How the error falls with the size of the grid, and with the stencil."""

from collections.abc import Callable
from typing import Any

import numpy as np

import gpupricer as gp
from gpupricer.methods.base import Method
from gpupricer.model.terms import TermKeywords
from gpupricer.studies.findings import ERROR, Findings, curves_of

_SPOTS = np.arange(8, 13)
_PUTS: TermKeywords = {
    "kind": "put",
    "exercise": "european",
    "spot": _SPOTS,
    "strike": 10,
    "expiry": 0.5,
    "volatility": 0.2,
    "rate": 0.05,
}
_GRID: dict[str, Any] = {"grid": "spot", "spot_range": (0, 20), "time_grid": "uniform"}
_SCHEMES: dict[str, Callable[[int], Method]] = {
    "Crank–Nicolson": lambda size: gp.CrankNicolson(size, size, **_GRID),
    "Implicit": lambda size: gp.Implicit(size, size, **_GRID),
    "Explicit": lambda size: gp.Explicit(size, **_GRID),
    "SERK": lambda size: gp.Serk(size, size, **_GRID),
    "Binomial": gp.Binomial,
}


def convergence() -> list[Findings]:
    """Error and observed order against the size of the grid, for every scheme and the tree."""
    exact = gp.price(**_PUTS, method="analytic").price
    rows = []
    for name, method in _SCHEMES.items():
        previous = np.nan
        for size in (40, 80, 160, 320, 640, 1280):
            error = np.max(np.abs(gp.price(**_PUTS, method=method(size)).price - exact) / np.maximum(_SPOTS, 10))
            rows.append({"method": name, "size": size, "error": error, "order": np.log2(previous / error)})
            previous = error
    title = "European puts, K 10, S 8 to 12, on a grid uniform in S"
    return [Findings(title, rows, curves_of(rows, "method", "size", "error"), "Steps in space, and in time", ERROR)]


def stencils() -> list[Findings]:
    """Central against forward and backward differences."""
    call: TermKeywords = {
        "spot": 100,
        "kind": "call",
        "exercise": "european",
        "strike": 100,
        "expiry": 1,
        "volatility": 0.2,
        "rate": 0.1,
    }
    rows, curves = [], {}
    for stencil in ("central", "forward", "backward"):
        method = gp.Implicit(3000, 2000, stencil=stencil, spot_range=(100 / 3, 300), time_grid="uniform")
        found = gp.surface(**call, method=method)
        along: TermKeywords = {**call, "spot": found.spots}
        errors = found.values[0] - gp.price(**along, method="analytic").price
        rows.append({"stencil": stencil, "mean squared error": np.mean(errors**2), "largest": np.abs(errors).max()})
        curves[stencil] = (found.spots, errors)
    title = "European call, K 100, implicit 3,000 × 2,000 on ln S from K/3 to 3K"
    return [Findings(title, rows, curves, "Spot (currency)", "Error (currency)", ("linear", "linear"))]
