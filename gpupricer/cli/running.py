"""Runs a chain command: reads, computes with a progress bar, writes, and sums up."""

import csv
import sys
import time
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from gpupricer.chains.writing import WRITERS, check_destination, write_chain, write_csv
from gpupricer.cli.flags import keywords, reading_keywords
from gpupricer.cli.terminal import progress, say, show_table
from gpupricer.result import GREEKS, Status, greek_divisors

if TYPE_CHECKING:
    import pandas as pd

    from gpupricer.chains.frames import Pricing

_ROWS_SHOWN = 30
_FIRST_SLICE, _SECONDS_PER_SLICE = 1 << 13, 0.5


def run_on_file(job_type: type["Pricing"], flags: Mapping[str, Any], shown: tuple[str, ...]) -> "pd.DataFrame":
    from gpupricer import read_chain

    options, output = keywords(flags), flags["output"]
    if output is not None:
        check_destination(output, tuple(WRITERS), [Path(flags["file"]), *filter(None, [flags["dividends"]])])
    chain = read_chain(flags["file"], **reading_keywords(flags))
    # The reader has already worked these into the chain's columns.
    options = {name: value for name, value in options.items() if name not in ("as_of", "expiration", "exercise")}
    job = job_type(chain, options)
    start = time.perf_counter()
    result = _in_slices(job, chain)
    seconds = time.perf_counter() - start
    if output is not None:
        write_chain(result, output)
    elif sys.stdout.isatty():
        _show(result, shown, flags)
    else:
        write_csv(result, sys.stdout)
        sys.stdout.flush()

    has_payouts = "dividend_yield" in chain or "dividends" in chain or options.keys() & {"dividends", "dividend_yield"}
    for note in [*chain.attrs["assumptions"], *([] if has_payouts else ["no dividends or yield, assumed"])]:
        say(f"note: {note}")
    failed = result[result["status"] != "ok"].drop_duplicates("status")
    summarise(
        Counter(result["status"]), seconds, job.backends, dict(zip(failed["status"], failed["message"], strict=True))
    )
    if "read_error" in chain:
        errors = chain["read_error"].dropna()
        say(f"warning: {len(errors):,} with unreadable cells, listed in the column read_error; first, {errors.iloc[0]}")
    if output is not None:
        say(f"wrote {output}")
    return result


def _in_slices(job: "Pricing", chain: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    parts, done, size = [], 0, _FIRST_SLICE
    with progress(len(chain), "contracts") as advance:
        while done < len(chain):
            start = time.perf_counter()
            parts.append(job(chain.iloc[done : done + size]))
            done += len(parts[-1])
            advance(len(parts[-1]))
            size *= 2 if time.perf_counter() - start < _SECONDS_PER_SLICE else 1
    return pd.concat(parts)


def _show(result: "pd.DataFrame", shown: tuple[str, ...], flags: Mapping[str, Any]) -> None:
    """The columns that matter, and the two ends of a long chain."""
    when = "expiration" if "expiration" in result else "expiry"
    several = ["symbol"] if "symbol" in result and result["symbol"].nunique() > 1 else []
    greeks = GREEKS if flags.get("greeks") else ()
    names = [name for name in (*several, "kind", when, "strike", *shown, *greeks, "status") if name in result]
    rows = result[names].astype(object)
    listed = (
        rows.to_numpy().tolist()
        if len(rows) <= _ROWS_SHOWN
        else [
            *rows.head(_ROWS_SHOWN // 2).to_numpy().tolist(),
            ["…"] * len(names),
            *rows.tail(_ROWS_SHOWN // 2).to_numpy().tolist(),
        ]
    )
    show_table(["iv" if name == "implied_volatility" else name for name in names], listed)
    if len(rows) > _ROWS_SHOWN:
        say(f"{_ROWS_SHOWN} of {len(rows):,} rows shown; --output FILE or a pipe gets all rows and columns")


def summarise(counts: Counter[str], seconds: float, backends: set[str], examples: Mapping[str, str]) -> None:
    total = counts.total()
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    say(f"{total:,} contract{'s' * (total != 1)} in {seconds:.2f} s on {', '.join(sorted(backends))}: {statuses}")
    for status, message in examples.items():
        say(f"  first {status}: {message}")


def exit_if_strict(flags: Mapping[str, Any], is_all_ok: bool) -> None:
    if flags["strict"] and not is_all_ok:
        raise typer.Exit(1)


def run_on_one(function: Callable[..., Any], flags: Mapping[str, Any], needed: tuple[str, ...], answer: str) -> None:
    """One contract from the flags. Unless it needs dates or a file, this does without pandas, which is slow to load."""
    given = keywords(flags)
    has_dates = given.keys() >= {"as_of", "expiration"}
    if missing := [f"--{name}" for name in needed if name not in given and not (name == "expiry" and has_dates)]:
        raise ValueError(f"give a chain file, or describe one contract; that still needs {', '.join(missing)}")
    if flags["output"] is not None:
        check_destination(flags["output"], tuple(WRITERS), [])
    units, start = given.pop("units", "model"), time.perf_counter()
    given = resolved_terms(given)
    result = function(**given)

    row: dict[str, Any] = {name: given[name] for name in needed} | {
        answer: float(getattr(result, answer.removeprefix("implied_")))
    }
    divisors = greek_divisors(units)
    row |= {name: float(getattr(result, name)) / divisors.get(name, 1) for name in GREEKS if given.get("greeks")}
    row |= {"status": Status(int(result.status)).name.lower(), "message": result.message.item()}
    if flags["output"] is not None:
        import pandas as pd

        write_chain(pd.DataFrame([row]), flags["output"])
    elif sys.stdout.isatty():
        show_table(
            ["term", "value"], [(name, f"{v:.8g}" if isinstance(v, float) else v) for name, v in row.items() if v != ""]
        )
    else:
        cells = ["" if value != value else value for value in row.values()]
        csv.writer(sys.stdout, lineterminator="\n").writerows([list(row), cells])
    summarise(Counter([row["status"]]), time.perf_counter() - start, {result.backend}, {})
    exit_if_strict(flags, bool(result.ok))


def resolved_terms(given: dict[str, Any]) -> dict[str, Any]:
    """One contract's terms, with dates, a curve or a file of dividends turned into numbers."""
    dividends = given.get("dividends", [])
    is_plain = isinstance(dividends, list) and all(isinstance(when, float) and when < 1000 for when, _ in dividends)
    if is_plain and not given.keys() & {"as_of", "expiration"} and not isinstance(given["rate"], dict):
        return given
    import numpy as np
    import pandas as pd

    from gpupricer.chains.inputs import TERMS, Inputs

    terms = Inputs([], {name: given[name] for name in TERMS if name in given}, ["expiry"]).terms(
        pd.DataFrame(index=[0])
    )
    own_axes = {"dividends": 2, "exercise_times": 1}
    terms = {name: v[0] if np.ndim(v) > own_axes.get(name, 0) else v for name, v in terms.items()}
    return {name: value for name, value in given.items() if name not in TERMS} | terms
