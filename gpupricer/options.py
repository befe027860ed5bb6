"""The options that `price` and `implied_volatility` share."""

from collections.abc import Collection
from typing import Any, NamedTuple

from gpupricer.arguments import require_choice, require_count
from gpupricer.backends import BACKENDS, choose_backend
from gpupricer.batch import Task, run_batch
from gpupricer.contracts import Array
from gpupricer.methods import choose_method
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Method, Valuer
from gpupricer.result import GREEKS
from gpupricer.status import Status
from gpupricer.terms import Terms

_TIGHTEST, _DEFAULT, _LOOSEST = 1e-7, 1e-5, 1e-3
_MOST_THREADS = 4096


class Options(NamedTuple):
    method: Method
    tolerance: float
    greeks: bool
    backend: str
    threads: int | None
    raises: bool

    @staticmethod
    def checked(
        method: Method | str = "auto",
        tolerance: float | None = None,
        greeks: bool = False,
        backend: str = "auto",
        threads: int | None = None,
        errors: str = "raise",
    ) -> "Options":
        require_choice("errors", errors, ("raise", "coerce"))
        require_choice("backend", backend, BACKENDS)
        if threads is not None:
            require_count("threads", threads, 1, _MOST_THREADS)
        chosen = choose_method(method)
        if tolerance is not None and not isinstance(chosen, Auto):
            raise ValueError(f"tolerance is for method='auto'; leave it out, and set the sizes of {chosen._name!r}")
        if tolerance is not None and (isinstance(tolerance, str) or not _TIGHTEST <= tolerance <= _LOOSEST):
            raise ValueError(f"tolerance is {tolerance!r}; give a number from {_TIGHTEST:g} to {_LOOSEST:g}")
        return Options(chosen, float(tolerance or _DEFAULT), bool(greeks), backend, threads, errors == "raise")

    def for_task(self) -> dict[str, Any]:
        """As keywords for a Dask task, which gets one thread because Dask owns the cores."""
        tolerance = self.tolerance if isinstance(self.method, Auto) else None
        same = {"method": self.method, "greeks": self.greeks, "backend": self.backend}
        return same | {
            "tolerance": tolerance,
            "threads": self.threads or 1,
            "errors": "raise" if self.raises else "coerce",
        }

    def run(self, terms: Terms, value: Valuer, raising: Collection[Status]) -> tuple[Array, dict[str, Any]]:
        """The first row of what `value` gives, and the other fields of a result."""
        backend = choose_backend(self.backend, self.threads, gpu_pays=terms.size >= self.method._least_for_gpu)
        names = GREEKS if self.greeks else ()
        grain = self.method._grain_for(terms.is_plain)
        task = Task(value, 1 + len(names), raising if self.raises else (), grain, self.greeks, self.tolerance)
        values, status, failures = run_batch(terms, task, backend)
        greeks = {name: values[row, ...] for row, name in enumerate(names, start=1)}
        return values[0, ...], greeks | {"status": status, "backend": backend.name, "_failures": failures}
