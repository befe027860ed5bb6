"""Runs a command on one contract that the flags describe. Unless it needs dates or a file, pandas is never loaded."""

import csv
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpupricer.chains.writing.files import WRITERS, check_destination, write_chain
from gpupricer.cli.flags import Flags
from gpupricer.cli.keywords import keywords
from gpupricer.cli.terminal import exit_if_strict, show_table, summarise
from gpupricer.model.payoffs import Kind
from gpupricer.model.terms import LABELS, own_axes
from gpupricer.result import GREEKS, ImpliedResult, Result, greek_divisors
from gpupricer.status import Status


def run_on_one(
    function: Callable[..., Result | ImpliedResult], flags: Flags, needed: tuple[str, ...], answer: str
) -> None:
    given = keywords(flags)
    output = flags["output"] and Path(flags["output"])
    has_dates = given.keys() >= {"as_of", "expiration"}
    if missing := [f"--{name}" for name in needed if name not in given and not (name == "expiry" and has_dates)]:
        raise ValueError(f"give a chain file, or describe one contract; that still needs {', '.join(missing)}")
    if output:
        check_destination(output, tuple(WRITERS), [])
    if given["backend"] == "auto" and _is_light(given):
        given["backend"] = "numpy"
    divisors = greek_divisors(given.pop("units"))
    start = time.perf_counter()
    given = resolved_terms({name: value for name, value in given.items() if name != "quote"})
    result = function(**given)

    row: dict[str, object] = {name: given[name] for name in needed}
    row[answer] = float(getattr(result, answer.removeprefix("implied_")))
    row |= {name: float(getattr(result, name)) / divisors.get(name, 1) for name in GREEKS if given["greeks"]}
    row |= {"status": Status(int(result.status)).name.lower(), "message": result.message.item()}
    if output:
        import pandas as pd

        write_chain(pd.DataFrame([row]), output)
    elif sys.stdout.isatty():
        shown = [(name, f"{value:.7g}" if isinstance(value, float) else value) for name, value in row.items()]
        show_table(["term", "value"], [line for line in shown if line[1] != ""])
    else:
        cells = ["" if value != value else value for value in row.values()]
        csv.writer(sys.stdout, lineterminator="\n").writerows([list(row), cells])
    summarise(Counter([str(row["status"])]), time.perf_counter() - start, {result.backend}, {})
    exit_if_strict(flags, bool(result.ok))


def _is_light(given: Flags) -> bool:
    """Whether numpy is done with this contract before numba would have loaded."""
    if given["method"] != "auto":
        return isinstance(given["method"], str) and "price" not in given  # one price, at the default sizes
    is_vanilla = LABELS["kind"].codes.get(given["kind"].lower()) in (Kind.CALL, Kind.PUT)
    is_plain = is_vanilla and not given.keys() & {"dividends", "exercise_times"}
    return is_plain or bool(given.get("tolerance", 1) >= 1e-5)


def resolved_terms(given: dict[str, Any]) -> dict[str, Any]:
    """One contract's terms, with dates, a curve or a file of dividends turned into numbers."""
    dividends = given.get("dividends", [])
    is_plain = isinstance(dividends, list) and all(isinstance(when, float) and when < 1000 for when, _ in dividends)
    if is_plain and not given.keys() & {"as_of", "expiration"} and not isinstance(given["rate"], dict):
        return given
    import pandas as pd

    from gpupricer.chains.inputs.term_sources import CHAIN_TERMS, TermSources

    inputs = TermSources([], {name: given[name] for name in CHAIN_TERMS if name in given}, ["expiry"])
    terms = inputs.terms(pd.DataFrame(index=[0]))
    terms = {name: value[0] if np.ndim(value) > own_axes(name) else value for name, value in terms.items()}
    return {name: value for name, value in given.items() if name not in CHAIN_TERMS} | terms
