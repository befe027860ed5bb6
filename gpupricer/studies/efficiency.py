"""What accuracy costs, by method and by solver."""

import numpy as np

import gpupricer as gp
from gpupricer.batch.options import OptionKeywords
from gpupricer.model.terms import TermKeywords
from gpupricer.studies.findings import ERROR, Findings, curves_of, timed

_PAIR: TermKeywords = {
    "kind": ["call", "put"],
    "spot": [40, 35],
    "strike": [35, 40],
    "expiry": 3,
    "volatility": 0.3,
    "rate": 0.05,
}
_SIZES = (50, 100, 200, 400)
_PUT: TermKeywords = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.5, "volatility": 0.4, "rate": 0.1}
_PUT_VALUE = 0.921888


def efficiency() -> list[Findings]:
    """Error against time, for every method."""
    runs: dict[str, dict[float, OptionKeywords]] = {
        "Binomial, forward": {5 * n: {"method": gp.Binomial(5 * n, "forward")} for n in _SIZES},
        "Crank–Nicolson, heat": {n: {"method": gp.CrankNicolson(n, n, grid="heat")} for n in _SIZES},
        "Implicit, heat": {n: {"method": gp.Implicit(n, n, grid="heat")} for n in _SIZES},
        "Explicit, heat": {n: {"method": gp.Explicit(n, grid="heat")} for n in _SIZES},
        "SERK": {n: {"method": gp.Serk(n, n)} for n in _SIZES},
        "Andersen–Lake": {n: {"method": gp.AndersenLake(n, n, n, 4 * n)} for n in (3, 4, 6, 8)},
        "auto": {tolerance: {"tolerance": tolerance} for tolerance in (1e-3, 1e-4, 1e-5, 1e-6)},
    }
    truth = gp.price(**_PAIR, method=gp.AndersenLake(24, 24, 24, 160)).price
    rows = []
    for name, sizes in runs.items():
        for size, options in sizes.items():
            prices, cost = timed(_PAIR, 8192 if name in ("auto", "Andersen–Lake") else 128, **options)
            rows.append({"method": name, "size": size, "error": np.abs(prices - truth).max() / 40, "µs": cost})
    title = "American call (S 40, K 35) and put (S 35, K 40), 3 years"
    return [Findings(title, rows, curves_of(rows, "method", "µs", "error"), "Time for each contract (µs)", ERROR)]


def solvers() -> list[Findings]:
    """Iterations, time and convergence ratio of the five early-exercise solvers."""
    rows, curves, steps = [], {}, 2000
    for solver in ("brennan-schwartz", "projection", "penalty", "reduced-psor", "psor"):
        methods = [gp.CrankNicolson(cells, steps, solver=solver) for cells in (100, 200, 400)]
        (coarse, middle, fine), costs = zip(*(timed(_PUT, 16, method=method) for method in methods), strict=True)
        errors = np.abs(np.concatenate([coarse, middle, fine]) - _PUT_VALUE) / 10
        rows.append(
            {
                "solver": solver,
                "iterations a step": gp.surface(**_PUT, method=methods[-1]).iterations / steps,
                "µs": costs[-1],
                "error": errors[-1],
                "ratio": ((coarse - middle) / (middle - fine))[0],
            }
        )
        curves[solver] = (costs, errors)
    title = "American put, Crank–Nicolson with 2,000 steps on 100, 200 and 400 cells"
    return [Findings(title, rows, curves, "Time for each contract (µs)", ERROR, ("linear", "log"))]
