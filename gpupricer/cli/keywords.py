"""How the flags' text becomes the Python arguments of the same names."""

import dataclasses
from typing import Any, cast

from gpupricer.cli.flags import DATES, METHOD_SETTINGS, OPTIONS, Flags
from gpupricer.methods import choose_method
from gpupricer.methods.base import Method
from gpupricer.model.terms import LABELS, NUMBERS

_PASSED_ON = (*LABELS, *(each.name for each in (*DATES, *OPTIONS)), "greeks", "quote")
METHOD_FIELDS = tuple(each.name for each in METHOD_SETTINGS)


def keywords(flags: Flags) -> dict[str, Any]:
    """The terms and options among the flags that were given. A number's text that is no number names a column."""
    given = {name: value for name, value in flags.items() if value is not None}
    found = {name: given[name] for name in _PASSED_ON if name in given}
    found |= {name: _number(given[name]) for name in ("price", *NUMBERS) if name in given}
    if ":" in given.get("rate", ""):
        found["rate"] = dict(_split("--rate", point, ":", "3m:4.5%,2y:4%") for point in given["rate"].split(","))
    if "exercise_times" in given:
        found["exercise_times"] = list(map(_number, given["exercise_times"].replace(";", ",").split(",")))
    if given.get("dividend") and "dividends" in given:
        raise ValueError("--dividend and --dividends are both given; put all the dividends in one of them")
    if dividends := given.get("dividends") or _dividends(given.get("dividend") or []):
        found["dividends"] = dividends
    if "method" in given:
        found["method"] = _method(given)
    return found


def chain_keywords(flags: Flags) -> dict[str, Any]:
    """`keywords`, less those that the reader works into the chain's columns."""
    return {name: value for name, value in keywords(flags).items() if name not in ("as_of", "expiration", "exercise")}


def reading_keywords(flags: Flags) -> dict[str, Any]:
    """The arguments of `read_chain`."""
    spot = None if flags["spot"] is None else _number(flags["spot"])
    return {name: flags[name] for name in ("as_of", "expiration", "exercise", "day_first", "decimal", "encoding")} | {
        "spot": spot if isinstance(spot, float) else None,
        "columns": dict(_split("--column", pair, "=", "strike=K") for pair in flags["column"] or []),
        "percent": dict.fromkeys(flags["percent"] or [], True) | dict.fromkeys(flags["fraction"] or [], False),
    }


def _number(text: str) -> float | str:
    try:
        return float(f"{text[:-1].strip()}e-2" if text.endswith("%") else text)
    except ValueError:
        return text


def _split(flag: str, text: str, separator: str, example: str) -> tuple[str, str]:
    left, _, right = text.partition(separator)
    if not left or not right:
        raise ValueError(f"{flag} has {text!r}; write it like {example}")
    return left.strip(), right.strip()


def _dividends(entries: list[str]) -> object:
    by_symbol: dict[str, list[tuple[float | str, float | str]]] = {}
    for entry in entries:
        *symbol, when, amount = entry.split(":") if ":" in entry else ("", "")
        if len(symbol) > 1 or not when or isinstance(_number(amount), str):
            raise ValueError(
                f"--dividend has {entry!r}; write it like 2025-11-10:0.26, 0.25:0.26 or AAPL:2025-11-10:0.26"
            )
        by_symbol.setdefault("".join(symbol).upper(), []).append((_number(when), _number(amount)))
    if "" in by_symbol and len(by_symbol) > 1:
        raise ValueError("some --dividend flags name a symbol and some do not; name it in all of them or in none")
    return by_symbol.get("", by_symbol)


def _method(given: Flags) -> Method | str:
    settings = {name: given[name] for name in METHOD_FIELDS if name in given}
    method: Any = choose_method(given["method"])
    if unknown := settings.keys() - {field.name for field in dataclasses.fields(method)}:
        flag = min(unknown).replace("_", "-")
        raise ValueError(f"--{flag} does not apply to --method {given['method']}; name a method that has it")
    return cast(Method, dataclasses.replace(method, **settings)) if settings else str(given["method"])
