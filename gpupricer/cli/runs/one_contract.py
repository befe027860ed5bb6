"""Runs a command on one contract that the flags describe. Unless it needs dates or a file, pandas is never loaded."""

import csv
import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gpupricer.batch.at_expiry import values_at_expiry
from gpupricer.batch.options import OptionKeywords
from gpupricer.cli.flags import CLOCK, DATES, GivenFlags, output_of
from gpupricer.cli.keywords import keywords
from gpupricer.cli.markets import loaded_markets, market_files, say_doubts
from gpupricer.cli.terminal import exit_if_strict, show_table, summarise
from gpupricer.files.writing.files import WRITERS, check_destination, write_chain
from gpupricer.model.curves import Curves, years_in
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import INSTANT, LABELS, PAID, PAIRS, SCHEDULES, TERMS, own_axes
from gpupricer.result import ImpliedResult, Result, greek_divisors, greek_names
from gpupricer.status import Status

if TYPE_CHECKING:
    from gpupricer.chains.inputs.rows import ChainRows


def run_on_one(
    function: Callable[..., Result | ImpliedResult], flags: GivenFlags, needed: tuple[str, ...], answer: str
) -> None:
    given = keywords(flags)
    needed = (needed[0], "forward" if "forward" in given and "spot" not in given else "spot", *needed[1:])
    output = Path(flags["output"]) if output_of(flags) else None
    has_dates = given.keys() >= {"as_of", "expiration"}
    if missing := [f"--{name}" for name in needed if name not in given and not (name == "expiry" and has_dates)]:
        raise ValueError(f"give a chain file, or describe one contract; that still needs {', '.join(missing)}")
    if output:
        check_destination(output, tuple(WRITERS), [])
    if given["backend"] == "auto" and _is_light(given):
        given["backend"] = "numpy"
    if implied := [name for name in ("rate", *PAIRS) if "implied" in str(given.get(name)).split("'")]:
        raise ValueError(f"one contract cannot imply its {implied[0]}; give a number, or a chain file")
    greek_divisors(units := given.pop("units"))
    start = time.perf_counter()
    given = {name: value for name, value in given.items() if name != "quote"}
    terms = resolved_terms(given)
    result = _on_chain_terms(given) if "clock" in given or _has_drop_at_once(terms) else function(**terms)
    divisors = greek_divisors(units, np.ravel(_as_a_chain(given)[0].days_a_year)[0] if "clock" in given else 365)
    _report({name: _shown(name, terms) for name in needed}, result, answer, divisors, flags, start)


def run_on_market(flags: GivenFlags) -> None:
    import pandas as pd

    from gpupricer.chains.job import Command, job_for
    from gpupricer.chains.on_markets import priced_on_markets, rows_for

    given, markets = keywords(flags), loaded_markets(flags)
    if len(markets) > 1:
        raise ValueError(f"one contract is priced on one market, and there are {len(markets)}; give --market one file")
    missing = [f"--{name}" for name in ("kind", "strike") if name not in given]
    if missing := missing + ["--expiration or --expiry"] * given.keys().isdisjoint({"expiration", "expiry"}):
        raise ValueError(f"give a chain file, or describe one contract; that still needs {', '.join(missing)}")
    if isinstance(given.get("expiry"), str):  # a tenor or a date
        given["expiry"] = float(markets[0]._state.years_to(given["expiry"]))
    if output_of(flags):
        check_destination(Path(flags["output"]), tuple(WRITERS), market_files(flags))
    start, contract = time.perf_counter(), pd.DataFrame(index=[0])
    job = job_for(Command.PRICE, contract, given | {"market": markets, "errors": "raise"})
    result, used, days_a_year = priced_on_markets(job, rows_for(job, contract))
    terms = {"kind": given["kind"], "spot": used["spot"].item(), "strike": given["strike"]}
    terms |= {name: used[name].item() for name in ("expiry", "volatility", "rate", "forward")}
    say_doubts(markets)
    _report(terms, result, "price", greek_divisors(job.units, days_a_year.item()), flags, start)


def _report(
    terms: Mapping[str, object],
    result: Result | ImpliedResult,
    answer: str,
    divisors: Mapping[str, float],
    flags: GivenFlags,
    start: float,
) -> None:
    row = {**terms, answer: getattr(result, answer.removeprefix("implied_")).item()}
    row |= {name: values.item() for name in greek_names("all") if (values := getattr(result, name)) is not None}
    row |= {name: getattr(result, name).item() / divisor for name, divisor in divisors.items() if name in row}
    row |= {"status": Status(result.status.item()).name.lower(), "message": result.message.item()}
    if output_of(flags):
        import pandas as pd

        write_chain(pd.DataFrame([row]), Path(flags["output"]))
    elif sys.stdout.isatty():
        shown = [(name, f"{value:.7g}" if isinstance(value, float) else value) for name, value in row.items()]
        show_table(["term", "value"], [line for line in shown if line[1] != ""])
    else:
        cells = ["" if value != value else value for value in row.values()]
        csv.writer(sys.stdout, lineterminator="\n").writerows([list(row), cells])
    summarise(Counter([str(row["status"])]), time.perf_counter() - start, {result.backend}, {})
    exit_if_strict(flags, bool(result.ok))


def _is_light(given: GivenFlags) -> bool:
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
    return name in (each.name for each in (*DATES, CLOCK)) or (name == "exercise_from" and isinstance(value, str))


def _first(name: str, value: Any) -> object:
    if isinstance(value, Curves):
        return dict(zip(*value.points.reshape(-1, 2).T.tolist(), strict=True))
    return value[0] if np.ndim(value) > own_axes(name) else value


def _shown(name: str, given: Mapping[str, object]) -> object:
    """A curve shows its value at expiry."""
    if isinstance(given[name], dict):
        return float(values_at_expiry(name, {name: given[name], "expiry": given["expiry"]})[0])
    return given[name]
