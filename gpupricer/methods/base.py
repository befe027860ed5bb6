"""The interface of a method, and the checks of its settings."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.arrays import ArrayBackend
from gpupricer.engine import dispatch
from gpupricer.engine.job import Job, route
from gpupricer.kernels.formulas.answers import Answer, unflattened
from gpupricer.kernels.formulas.exercise import has_closed_form, is_deterministic, is_perpetual
from gpupricer.kernels.outcomes import Route
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.varying import flat_batch
from gpupricer.model.contracts import Contracts
from gpupricer.status import Status


class Method(ABC):
    """A way to value contracts. Instances are small, frozen and picklable."""

    _name: ClassVar[str]
    _grain: ClassVar[int] = 16  # the fewest contracts that are worth handing to another thread
    _least_for_gpu: ClassVar[float] = 1024  # an estimate of the batch that repays a GPU's launches and transfers

    # The kernels that may answer for it, after `classify`. With none, `_value` gets every contract.
    _routes: ClassVar[tuple[Route, ...]] = ()
    _has_tolerance: ClassVar[bool] = False  # or else its result is whatever its sizes give
    _has_all_greeks: ClassVar[bool] = False

    @abstractmethod
    def _value(self, contracts: Contracts, job: Job) -> Floats:
        """Values in the layout of `job.blank`. A contract that stays NaN must have been refused through `job`."""

    def _value_varying(self, contracts: Contracts, job: Job) -> Floats:
        """The same in terms that change in time. Any method can value a European as one with flat terms."""
        is_european = has_closed_form(contracts)
        template = (
            f"method {self._name!r} cannot follow curves, events, exercise_from, or proportional or escrowed dividends "
            "through early exercise or cash dividends; use 'auto' or 'crank-nicolson'"
        )
        job.refuse(contracts, ~is_european, Status.UNSUPPORTED, template)
        return route(contracts, job, (is_european, self._value_flattened))

    def _finish(self, contracts: Contracts, job: Job) -> Floats:
        """Values those that no kernel has answered, among which some need no method or have none."""
        template = f"method {self._name!r} needs a finite expiry; use 'auto' or 'analytic' for a perpetual"
        is_endless = job.refuse(contracts, is_perpetual(contracts), Status.UNSUPPORTED, template)
        return route(
            contracts,
            job,
            (is_endless, None),
            (is_deterministic(contracts), _exactly),
            (contracts.is_varying, self._value_varying),
            (True, lambda flat, job: self._value(flat._replace(varying=None), job)),
        )

    def _value_flattened(self, contracts: Contracts, job: Job) -> Floats:
        values = self._value(flat_batch(contracts), job)
        return np.array(unflattened(as_lanes(contracts), Answer(*values))) if job.greeks else values


def _exactly(contracts: Contracts, job: Job) -> Floats:
    """These are too few and too cheap to be worth compiling for."""
    return dispatch.evaluate(contracts, job._replace(backend=ArrayBackend()))


def require_count(name: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not lowest <= int(value) <= highest:
        raise ValueError(f"{name} is {value!r}; give a whole number from {lowest} to {highest:,}")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}; give one of {', '.join(map(repr, choices))}")
