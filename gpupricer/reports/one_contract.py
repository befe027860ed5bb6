"""A command on one contract. Unless that needs dates or a file, pandas is never loaded."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from gpupricer.batch.at_expiry import values_at_expiry
from gpupricer.batch.options import OptionKeywords
from gpupricer.model.curves import Curves, years_in
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import INSTANT, LABELS, PAID, PAIRS, SCHEDULES, TERMS, own_axes
from gpupricer.result import ImpliedResult, Result, greek_divisors

if TYPE_CHECKING:
    from gpupricer.chains.inputs.rows import ChainRows
    from gpupricer.market.market import Market


_DATED = ("as_of", "expiration", "expiration_time", "calendar", "clock")


class ContractReport(NamedTuple):
    terms: dict[str, object]  # those that are worth showing, as numbers
    result: Result | ImpliedResult
    divisors: Mapping[str, float]  # of the Greeks, for the units that were asked for


def on_own_terms(
    function: Callable[..., Result | ImpliedResult], given: dict[str, Any], shown: tuple[str, ...]
) -> ContractReport:
    """`function` is `price` or `implied_volatility`, and `given` has the keywords of a chain function."""
    given = {name: value for name, value in given.items() if name != "quote"}
    if given["backend"] == "auto" and _is_light(given):
        given["backend"] = "numpy"
    if implied := [name for name in ("rate", *PAIRS) if "implied" in str(given.get(name)).split("'")]:
        raise ValueError(f"one contract cannot imply its {implied[0]}; give a number, or a chain file")
    greek_divisors(units := given.pop("units"))
    terms = resolved_terms(given)
    result = _on_chain_terms(given) if "clock" in given or _has_drop_at_once(terms) else function(**terms)
    days_a_year = np.ravel(_as_a_chain(given)[0].days_a_year)[0] if "clock" in given else 365
    return ContractReport({name: _shown(name, terms) for name in shown}, result, greek_divisors(units, days_a_year))


def on_market(market: "Market", given: dict[str, Any]) -> ContractReport:
    import pandas as pd

    from gpupricer.chains.job import Command, job_for
    from gpupricer.chains.on_markets import priced_on_markets, rows_for

    if isinstance(given.get("expiry"), str):  # a tenor or a date
        given = given | {"expiry": float(market._state.years_to(given["expiry"]))}
    contract = pd.DataFrame(index=[0])
    job = job_for(Command.PRICE, contract, given | {"market": market, "errors": "raise"})
    result, used, days_a_year = priced_on_markets(job, rows_for(job, contract))
    terms = {"kind": given["kind"], "spot": used["spot"].item(), "strike": given["strike"]}
    terms |= {name: used[name].item() for name in ("expiry", "volatility", "rate", "forward")}
    return ContractReport(terms, result, greek_divisors(job.units, days_a_year.item()))


def _is_light(given: Mapping[str, Any]) -> bool:
    """Whether numpy is done with this contract before numba would have loaded."""
    if given["method"] != "auto":
        return isinstance(given["method"], str) and "price" not in given  # one price, at the default sizes
    is_vanilla = LABELS["kind"].codes.get(given["kind"].lower()) in (Kind.CALL, Kind.PUT)
    is_plain = is_vanilla and not given.keys() & {*SCHEDULES, "exercise_from"}
    return is_plain or bool(given.get("tolerance", 1) >= 1e-5)


def resolved_terms(given: dict[str, Any]) -> dict[str, Any]:
    """One contract's terms, with dates and files turned into numbers."""
    if not any(_needs_chain(name, value) for name, value in given.items()):
        return given
    rows, others = _as_a_chain(given)
    return others | {name: _first(name, value) for name in TERMS if (value := getattr(rows.terms, name)) is not None}


def _on_chain_terms(given: dict[str, Any]) -> Result | ImpliedResult:
    """As a chain's row is, which also knows a trading clock, and a dividend that is due at once."""
    from gpupricer.market.valuation import implied, priced

    rows, options = _as_a_chain(given)
    if "price" not in options:
        return priced(rows.terms, cast(OptionKeywords, options))
    return implied(rows.terms, np.array([options.pop("price")]), cast(OptionKeywords, options))


def _as_a_chain(given: dict[str, Any]) -> tuple["ChainRows", dict[str, Any]]:
    """A chain of one row, and the other arguments."""
    import pandas as pd

    from gpupricer.chains.inputs.rows import ChainRows
    from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, TermSources

    sources = TermSources([], {name: given[name] for name in CHAIN_TERMS if name in given}, ["expiry"])
    others = {name: value for name, value in given.items() if name not in CHAIN_TERMS}
    return ChainRows(sources, pd.DataFrame(index=[0])), others


def _has_drop_at_once(terms: Mapping[str, Any]) -> bool:
    return any(0 < when <= 2 * INSTANT for name in PAID for when, _ in terms.get(name, ()))


def _needs_chain(name: str, value: Any) -> bool:
    if name in PAIRS:
        return not isinstance(value, list) or not all(isinstance(when, float) and when < 1000 for when, _ in value)
    if isinstance(value, dict):
        return any(years_in(when) is None for when in value)
    return name in _DATED or (name == "exercise_from" and isinstance(value, str))


def _first(name: str, value: Any) -> object:
    if isinstance(value, Curves):
        return dict(zip(*value.points.reshape(-1, 2).T.tolist(), strict=True))
    return value[0] if np.ndim(value) > own_axes(name) else value


def _shown(name: str, given: Mapping[str, object]) -> object:
    """A curve shows its value at expiry."""
    if isinstance(given[name], dict):
        return float(values_at_expiry(name, {name: given[name], "expiry": given["expiry"]})[0])
    return given[name]
