"""The accepted range of each term, and what to tell somebody whose contract is outside it."""

import numpy as np

from gpupricer.contracts import Contracts, Exercise, Floats, Kind, Mask
from gpupricer.labels import MISSING_LABEL
from gpupricer.payoffs import HAS_PAYOUT, HAS_UPPER_STRIKE
from gpupricer.status import Failures, Status
from gpupricer.terms import NUMBERS, Block, Terms

_FINITE = np.finfo(np.float64).max
_AMOUNT = (0.0, _FINITE, "a finite amount of 0 or more")
_RANGES = {
    "spot": _AMOUNT,
    "strike": _AMOUNT,
    "expiry": (0.0, 100.0, "years from 0 to 100, such as days / 365, or inf for a perpetual American call or put"),
    "volatility": (0.0, 10.0, "a fraction from 0 to 10, such as 0.2 for 20%"),
    "rate": (-1.0, 1.0, "a fraction from -1 to 1, such as 0.05 for 5%"),
    "dividend_yield": (-1.0, 5.0, "a fraction from -1 to 5, such as 0.02 for 2%"),
    "upper_strike": (0.0, _FINITE, "a finite amount above the strike, as a spread or a supershare needs"),
    "payout": _AMOUNT,
}
_LOWEST, _HIGHEST = np.array([_RANGES[name][:2] for name in NUMBERS]).T[:, :, None]
_USES_EVERY_NUMBER = dict.fromkeys(NUMBERS, 0.0) | {"kind": "supershare"}
_FRACTIONS = ("volatility", "rate", "dividend_yield")


def accepted(terms: Terms, block: Block, failures: Failures, tolerance: float = np.nan) -> Contracts:
    """The contracts of `block` that can be priced. The others are added to `failures`."""
    spot, strike, expiry, volatility, rate, dividend_yield, upper_strike, payout = block.numbers
    # A term that a contract does not use must not be able to fail it.
    np.copyto(upper_strike, strike, where=~HAS_UPPER_STRIKE.take(block.kind, mode="clip"))
    np.copyto(payout, 1.0, where=~HAS_PAYOUT.take(block.kind, mode="clip"))

    inspection = _Inspection(block, failures)
    inspection.check_labels(terms)
    inspection.check_numbers()
    dividend_times, dividend_amounts = inspection.dividends(expiry)
    contracts = Contracts(
        block.row, block.kind, block.exercise, spot, strike, expiry, volatility, rate, dividend_yield,
        upper_strike, payout, np.full(len(spot), tolerance), dividend_times, dividend_amounts,
        inspection.exercise_times(expiry),
    )  # fmt: skip
    inspection.check_strikes(contracts)
    return contracts if inspection.passed.all() else contracts.take(inspection.passed)


def is_in_range(name: str, value: float) -> bool:
    lowest, highest, _ = _RANGES[name]
    return bool(lowest <= value <= highest)


def require_in_range(name: str, value: float) -> None:
    """Raises for one number that would fail every contract, with the message that each of them would get."""
    if not is_in_range(name, value):
        terms = Terms(_USES_EVERY_NUMBER | {name: value})
        failures = Failures()
        accepted(terms, terms.block(0, 1), failures)
        raise ValueError(failures[0].message(0))


class _Inspection:
    """Applies the rules in turn. A contract is only reported for the first one that it breaks."""

    def __init__(self, block: Block, failures: Failures) -> None:
        self.block, self.failures = block, failures
        self.passed = np.ones(len(block.row), dtype=bool)

    def refuse(self, broken: Mask, status: Status, template: str, **details: object) -> None:
        if broken.any():
            self.failures.add(self.block.row, broken & self.passed, status, template, **details)
            self.passed &= ~broken

    def check_labels(self, terms: Terms) -> None:
        for name, known in (("kind", Kind.NAMES), ("exercise", Exercise.NAMES)):
            codes = getattr(self.block, name)
            if codes.min() < 0:
                remedy = f"give one of {', '.join(known)}"
                self.refuse(codes == MISSING_LABEL, Status.MISSING_INPUT, f"{name} is missing; {remedy}")
                label = terms.labels[name].unknown(codes)
                self.refuse(codes < 0, Status.INVALID_INPUT, f"{name} is {{label!r}}; {remedy}", label=label)

    def check_numbers(self) -> None:
        numbers = self.block.numbers
        inside = (numbers >= _LOWEST) & (numbers <= _HIGHEST)
        if inside.all():
            return
        may_be_perpetual = (self.block.kind <= Kind.PUT) & (self.block.exercise == Exercise.AMERICAN)
        inside[NUMBERS.index("expiry")] |= may_be_perpetual & (numbers[NUMBERS.index("expiry")] == np.inf)
        for name, values, is_inside in zip(NUMBERS, numbers, inside, strict=True):
            if not is_inside.all():
                self.explain(name, values, ~is_inside)

    def explain(self, name: str, values: Floats, outside: Mask) -> None:
        lowest, highest, wanted = _RANGES[name]
        if (text := self.block.unreadable.get(name)) is not None:
            template = f"{name} is {{text!r}}, which is not a number; give {wanted}"
            self.refuse(outside & text.astype(bool), Status.INVALID_INPUT, template, text=text)
        self.refuse(np.isnan(values), Status.MISSING_INPUT, f"{name} is missing; give {wanted}")
        if name in _FRACTIONS:
            fraction = values / 100
            template = f"{name} is {{value:g}}, which looks like a percentage; give {{fraction}} for {{value:g}}%"
            in_percent = outside & (fraction >= lowest) & (fraction <= highest)
            spelt = np.empty(len(values), dtype=object)
            spelt[in_percent] = [np.format_float_positional(x, 8, min_digits=2) for x in fraction[in_percent]]
            self.refuse(in_percent, Status.INVALID_INPUT, template, value=values, fraction=spelt)
        if name == "expiry":
            template = "expiry is {value:g}, so the contract has expired; check its dates, or leave it out"
            self.refuse((values < 0) & np.isfinite(values), Status.EXPIRED, template, value=values)
        self.refuse(outside, Status.INVALID_INPUT, f"{name} is {{value:g}}; give {wanted}", value=values)

    def check_strikes(self, contracts: Contracts) -> None:
        upper, strike = contracts.upper_strike, contracts.strike
        is_reversed = HAS_UPPER_STRIKE.take(contracts.kind, mode="clip") & (upper <= strike)
        template = "upper_strike is {upper:g} and strike is {strike:g}; give an upper_strike above the strike"
        self.refuse(is_reversed, Status.INVALID_INPUT, template, upper=upper, strike=strike)

    def dividends(self, expiry: Floats) -> tuple[Floats, Floats]:
        times, amounts = self.block.dividends[..., 0], self.block.dividends[..., 1]
        if not times.size:
            return times, amounts
        missing = np.isnan(amounts) | (np.isnan(times) & (amounts != 0))
        invalid = (amounts < 0) | np.isinf(amounts) | (np.isinf(times) & (amounts != 0))
        template = "dividends has the pair ({time:g}, {amount:g}); give a time in years and an amount of 0 or more"
        for broken, status in ((missing, Status.MISSING_INPUT), (invalid, Status.INVALID_INPUT)):
            if broken.any():
                first = np.arange(len(times)), broken.argmax(axis=1)
                self.refuse(broken.any(axis=1), status, template, time=times[first], amount=amounts[first])
        paid = (times > 0) & (times <= expiry[:, None]) & (amounts > 0)
        times = np.where(paid, times, expiry[:, None])
        amounts = np.where(paid, amounts, 0.0)
        order = np.lexsort((~paid, times))[:, : paid.sum(axis=1).max()]
        return np.take_along_axis(times, order, axis=1), np.take_along_axis(amounts, order, axis=1)

    def exercise_times(self, expiry: Floats) -> Floats:
        times = self.block.exercise_times
        is_bermudan = self.block.exercise == Exercise.BERMUDAN
        if times is None:
            template = "exercise_times is missing; give the times, in years, at which a Bermudan may be exercised"
            self.refuse(is_bermudan, Status.MISSING_INPUT, template)
            return np.empty((len(expiry), 0))
        invalid = ((times < 0) | np.isinf(times)) & is_bermudan[:, None]
        if invalid.any():
            first = times[np.arange(len(times)), invalid.argmax(axis=1)]
            template = "exercise_times has {time:g}; give finite times of 0 or more in years, and pad with NaN"
            self.refuse(invalid.any(axis=1), Status.INVALID_INPUT, template, time=first)
        early = (times < expiry[:, None]) & is_bermudan[:, None]
        return np.sort(np.where(early, times, np.nan), axis=1)[:, : early.sum(axis=1).max()]
