"""The options that `price` and `implied_volatility` share."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from gpupricer.arguments import require_choice, require_count
from gpupricer.backends import BACKENDS, choose_backend
from gpupricer.batch import Task, run_batch
from gpupricer.contracts import Array, Contracts, Floats
from gpupricer.methods import choose_method
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Job, Method
from gpupricer.methods.default.request import Request
from gpupricer.result import GREEKS
from gpupricer.status import Status
from gpupricer.terms import Terms

_TIGHTEST, _DEFAULT, _LOOSEST = 1e-7, 1e-5, 1e-3
_MOST_THREADS = 4096
# The default method's work for a contract, in plain American prices. A European one is priced faster than it is moved.
_WORK_WITH_DATES, _WORK_OF_GREEKS, _WORK_OF_SEARCH = 16, 3, 3
_LEAST_WORK_FOR_GPU = 1 << 15  # an estimate of what repays the launches and transfers
_WORK_FOR_A_THREAD = 1 << 13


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

    def run(
        self, terms: Terms, value: Callable[[Contracts, Floats, Job], Floats], raising: Collection[Status]
    ) -> tuple[Array, dict[str, Any]]:
        """The first row of the answers, and the other fields of a result."""
        method = self.method
        request = Request(terms.is_quoted, self.greeks, method._routes) if method._routes else None
        grain, gpu_pays = method._grain, terms.size >= method._least_for_gpu
        if isinstance(method, Auto):
            grain, gpu_pays = self._weighed(terms)
        backend = choose_backend(self.backend, self.threads, gpu_pays=gpu_pays)
        names = GREEKS if self.greeks else ()
        task = Task(value, 1 + len(names), raising if self.raises else (), request, grain, self.greeks, self.tolerance)
        values, status, failures = run_batch(terms, task, backend)
        greeks = {name: values[row, ...] for row, name in enumerate(names, start=1)}
        return values[0, ...], greeks | {"status": status, "backend": backend.name, "_failures": failures}

    def _weighed(self, terms: Terms) -> tuple[int, bool]:
        """For the default method: the fewest contracts that are worth a thread, and whether all are worth a GPU."""
        work = 1 + _WORK_OF_GREEKS * self.greeks + _WORK_OF_SEARCH * terms.is_quoted
        if terms.size * work * _WORK_WITH_DATES <= _WORK_FOR_A_THREAD:
            return max(terms.size, 1), terms.on_device
        work *= 1 if terms.is_plain else _WORK_WITH_DATES
        is_large = terms.size * work >= _LEAST_WORK_FOR_GPU and (terms.dates > 0 or not terms.is_european)
        return _WORK_FOR_A_THREAD // work, terms.on_device or is_large
