"""The options that `price` and `implied_volatility` share."""

from typing import Literal, NamedTuple, TypeAlias, TypedDict

from gpupricer.backends import BACKENDS
from gpupricer.batch.arguments import Batch
from gpupricer.kernels.outcomes import Route
from gpupricer.methods import choose_method
from gpupricer.methods.base import Method, require_choice, require_count

_TIGHTEST, _DEFAULT, _LOOSEST = 1e-7, 1e-5, 1e-3
_MOST_THREADS = 4096
# The default method's work for a contract, in plain American prices. A European one is priced faster than it is moved.
_WORK_WITH_DATES, _WORK_OF_GREEKS, _WORK_OF_SEARCH = 16, 3, 3
_LEAST_WORK_FOR_GPU = 1 << 15  # an estimate of what repays the launches and transfers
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

    def weigh(self, batch: Batch) -> tuple[int, bool]:
        """The fewest contracts that are worth a thread, and whether all are worth a GPU."""
        if not self.method._has_tolerance:
            return self.method._grain, batch.size >= self.method._least_for_gpu
        work = 1 + _WORK_OF_GREEKS * (bool(self.greeks) + (self.greeks == "all")) + _WORK_OF_SEARCH * batch.is_quoted
        if batch.size * work * _WORK_WITH_DATES <= _WORK_FOR_A_THREAD:
            return max(batch.size, 1), batch.on_device
        work *= 1 if batch.is_plain else _WORK_WITH_DATES
        is_large = batch.size * work >= _LEAST_WORK_FOR_GPU and (batch.dates > 0 or not batch.is_european)
        return _WORK_FOR_A_THREAD // work, batch.on_device or is_large


class OptionKeywords(TypedDict, total=False):
    """For the functions that take `**options`."""

    method: Method | str
    tolerance: float | None
    greeks: GreeksLike
    backend: str
    threads: int | None
    errors: str
