"""The options that `price` and `implied_volatility` share."""

from typing import Literal, NamedTuple, TypeAlias, TypedDict

from gpupricer.backends import BACKENDS
from gpupricer.backends.choice import Workload
from gpupricer.batch.arguments import Batch
from gpupricer.kernels.outcomes import Route
from gpupricer.methods import choose_method
from gpupricer.methods.base import Method, require_choice, require_count

_TIGHTEST, _DEFAULT, _LOOSEST = 1e-7, 1e-5, 1e-3
_MOST_THREADS = 4096
# The default method's work for a contract, in plain American prices. A European one is priced faster than it is moved.
_WORK_WITH_DATES, _WORK_OF_GREEKS, _WORK_OF_SEARCH = 16, 3, 3
_UPDATES_OF_PLAIN = 500  # of a node, that take as long as one of those
_COMPILING_FLAT, _COMPILING_VARYING = 2.0, 9.0  # seconds for one of its kernels, by NVRTC
_WORK_FOR_A_THREAD = 1 << 13

GreeksLike: TypeAlias = bool | Literal["all"]


class Options(NamedTuple):
    method: Method
    tolerance: float
    greeks: GreeksLike
    backend: str
    threads: int | None
    raises: bool
    routes: tuple[Route, ...]  # the kernels that may answer. With none, the terms are only checked.

    @staticmethod
    def checked(
        method: Method | str = "auto",
        tolerance: float | None = None,
        greeks: GreeksLike = False,
        backend: str = "auto",
        threads: int | None = None,
        errors: str = "raise",
    ) -> "Options":
        require_choice("errors", errors, ("raise", "coerce"))
        require_choice("backend", backend, BACKENDS)
        if threads is not None:
            require_count("threads", threads, 1, _MOST_THREADS)
        chosen = choose_method(method)
        if tolerance is not None and not chosen._has_tolerance:
            raise ValueError(f"tolerance is for method='auto'; leave it out, and set the sizes of {chosen._name!r}")
        if tolerance is not None and (isinstance(tolerance, str) or not _TIGHTEST <= tolerance <= _LOOSEST):
            raise ValueError(f"tolerance is {tolerance!r}; give a number from {_TIGHTEST:g} to {_LOOSEST:g}")
        tolerance = float(tolerance or _DEFAULT)
        if isinstance(greeks, str) and greeks != "all":
            raise ValueError(f"greeks is {greeks!r}; give True, False or 'all'")
        if isinstance(greeks, str) and not chosen._has_all_greeks:
            raise ValueError(f"greeks='all' is for method='auto'; give greeks=True for the five of {chosen._name!r}")
        greeks = greeks if isinstance(greeks, str) else bool(greeks)
        return Options(chosen, tolerance, greeks, backend, threads, errors == "raise", chosen._routes)

    def for_task(self) -> dict[str, object]:
        """As keywords for a Dask task, which gets one thread because Dask owns the cores."""
        tolerance = self.tolerance if self.method._has_tolerance else None
        same = {"method": self.method, "greeks": self.greeks, "backend": self.backend}
        return same | {
            "tolerance": tolerance,
            "threads": self.threads or 1,
            "errors": "raise" if self.raises else "coerce",
        }

    def weigh(self, batch: Batch) -> tuple[int, bool | Workload]:
        """The fewest contracts that are worth a thread; and whether all are worth a GPU, or what decides that."""
        if not self.method._has_tolerance:
            return self.method._grain, batch.size >= self.method._least_for_gpu
        work = 1 + _WORK_OF_GREEKS * (bool(self.greeks) + (self.greeks == "all")) + _WORK_OF_SEARCH * batch.is_quoted
        if batch.size * work * _WORK_WITH_DATES <= _WORK_FOR_A_THREAD:
            return max(batch.size, 1), batch.on_device
        work *= 1 if batch.is_plain else _WORK_WITH_DATES
        if batch.on_device or (batch.is_european and not batch.dates):
            return _WORK_FOR_A_THREAD // work, batch.on_device
        kernels = 2 + bool(self.greeks) + 2 * (self.greeks == "all")
        compiling = kernels * (_COMPILING_VARYING if batch.layout.may_vary else _COMPILING_FLAT)
        kind = batch.is_quoted, self.greeks, batch.is_plain, batch.layout.may_vary
        return _WORK_FOR_A_THREAD // work, Workload(kind, batch.size, batch.size * work * _UPDATES_OF_PLAIN, compiling)


class OptionKeywords(TypedDict, total=False):
    """For the functions that take `**options`."""

    method: Method | str
    tolerance: float | None
    greeks: GreeksLike
    backend: str
    threads: int | None
    errors: str
