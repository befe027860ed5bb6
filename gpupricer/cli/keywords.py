"""How the flags' text becomes the Python arguments of the same names."""

import dataclasses
import re
from pathlib import Path
from typing import Any, cast

from gpupricer.cli.flags import DATES, METHOD_SETTINGS, OPTIONS, GivenFlags
from gpupricer.cli.markets import loaded_markets
from gpupricer.methods import choose_method
from gpupricer.methods.base import Method
from gpupricer.model.terms import FRACTIONS, LABELS, NUMBERS, PAIRS

_PASSED_ON = (*LABELS, *(each.name for each in (*DATES, *OPTIONS)), "greeks", "quote", "clock")
_WORDS = {"implied": "implied", "none": []}  # of --dividends
_COLON = re.compile(r"(?<!\d[ T]\d\d):")  # other than that in a time of day
METHOD_FIELDS = tuple(each.name for each in METHOD_SETTINGS)


def keywords(flags: GivenFlags) -> dict[str, Any]:
    """The terms and options among the flags that were given. A number's text that is no number names a column."""
    given = {name: value for name, value in flags.items() if value is not None}
    found = {name: given[name] for name in _PASSED_ON if name in given}
    found |= {name: _number(given[name]) for name in ("price", *NUMBERS) if name in given}
    found |= {name: _curve(name, given[name]) for name in FRACTIONS if ":" in given.get(name, "")}
    if given.get("all_greeks") and given["greeks"]:
        found["greeks"] = "all"
    if "exercise_times" in given:
        found["exercise_times"] = list(map(_number, given["exercise_times"].replace(";", ",").split(",")))
    found |= files_of_pairs(flags)
    for name in PAIRS:
        one, flag = name.removesuffix("s"), f"--{name.replace('_', '-')}"
        if given.get(one) and name in given:
            raise ValueError(f"{flag[:-1]} and {flag} are both given; put all the {name} in one of them")
        if name == "dividends" and given.get(name) in _WORDS:
            found[name] = _WORDS[given[name]]
        elif name not in found and (entries := given.get(one) or (name in given and re.split("[,;]", given[name]))):
            found[name] = _pairs(flag[:-1], entries)
    if "method" in given:
        found["method"] = _method(given)
    return found


def files_of_pairs(flags: GivenFlags) -> dict[str, Path]:
    """Such a flag may also list the pairs themselves, as a cell does."""
    given = {
        name: flags[name] for name in PAIRS if flags.get(name) and not (name == "dividends" and flags[name] in _WORDS)
    }
    return {
        name: Path(text)
        for name, text in given.items()
        if Path(text).exists() or not re.search(r":([\d.]+%?|implied)$", text)
    }


def chain_keywords(command: str, flags: GivenFlags) -> dict[str, Any]:
    """`keywords` with any markets, less those that the reader works into the chain's columns.

    A fit must know that its spot was given, or it might take another. A market must know it, to refuse it.
    """
    read = {name for name, value in reading_keywords(flags).items() if value is not None}
    markets = loaded_markets(flags)
    read -= {"spot", "as_of"} if markets else {"spot"} if command == "fit" else set()
    found = {name: value for name, value in keywords(flags).items() if name not in read}
    return found | {"market": markets} if markets else found


def reading_keywords(flags: GivenFlags) -> dict[str, Any]:
    """The arguments of `read_chain`."""
    spot = None if flags["spot"] is None else _number(flags["spot"])
    return {
        name: flags[name]
        for name in (*(each.name for each in DATES), "exercise", "day_first", "decimal", "encoding", "sheet")
    } | {
        "spot": spot if isinstance(spot, float) else None,
        "columns": named_columns(flags),
        "percent": dict.fromkeys(flags["percent"] or [], True) | dict.fromkeys(flags["fraction"] or [], False),
    }


def named_columns(flags: GivenFlags) -> dict[str, str]:
    return dict(_split("--column", pair, "=", "strike=K") for pair in flags["column"] or [])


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


def _curve(name: str, text: str) -> object:
    flag = f"--{name.replace('_', '-')}"
    points = _by_symbol(flag, text.split(","), "3m:4.5%,2y:4% or AAPL:3m:4.5%")
    for pairs in points.values():
        if twice := [when for place, (when, _) in enumerate(pairs) if when in dict(pairs[:place])]:
            raise ValueError(f"{flag} has the time {twice[0]} twice; keep only one")
    curves = {symbol: dict(pairs) for symbol, pairs in points.items()}
    return curves.get("", curves)


def _pairs(flag: str, entries: list[str]) -> object:
    texts = _by_symbol(flag, entries, "2025-11-10:0.26, 0.25:0.26 or AAPL:2025-11-10:0.26")
    lists = {symbol: [(_number(when), _number(number)) for when, number in pairs] for symbol, pairs in texts.items()}
    return lists.get("", lists)


def _by_symbol(flag: str, entries: list[str], example: str) -> dict[str, list[tuple[str, str]]]:
    """Each entry is [SYMBOL:]WHEN:NUMBER. Those without a symbol are under ""."""
    found: dict[str, list[tuple[str, str]]] = {}
    for entry in entries:
        parts = [part.strip() for part in _COLON.split(entry)]
        is_number = isinstance(_number(parts[-1]), float)
        if len(parts) not in (2, 3) or not parts[-2] or not (is_number or (flag, parts[-1]) == ("--event", "implied")):
            raise ValueError(f"{flag} has {entry!r}; write it like {example}")
        found.setdefault("".join(parts[:-2]).upper(), []).append((parts[-2], parts[-1]))
    if "" in found and len(found) > 1:
        raise ValueError(f"some entries of {flag} name a symbol and some do not; name it in all of them or in none")
    return found


def _method(given: GivenFlags) -> Method | str:
    settings = {name: given[name] for name in METHOD_FIELDS if name in given}
    method: Any = choose_method(given["method"])
    if unknown := settings.keys() - {field.name for field in dataclasses.fields(method)}:
        flag = min(unknown).replace("_", "-")
        raise ValueError(f"--{flag} does not apply to --method {given['method']}; name a method that has it")
    return cast(Method, dataclasses.replace(method, **settings)) if settings else str(given["method"])
