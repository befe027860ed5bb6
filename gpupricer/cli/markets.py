"""The files behind --market and --save-market."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import gpupricer
from gpupricer.cli.flags import GivenFlags
from gpupricer.cli.terminal import say
from gpupricer.errors import ChainError

if TYPE_CHECKING:
    from gpupricer import Market


def market_files(flags: GivenFlags) -> list[Path]:
    """A folder stands for the JSON files in it."""
    files: list[Path] = []
    for path in map(Path, flags.get("market") or ()):
        if not (found := sorted(path.glob("*.json")) if path.is_dir() else [path]):
            raise ChainError(f"{path} holds no saved market; give a file or a folder from gpupricer fit --save-market")
        files += found
    return files


def loaded_markets(flags: GivenFlags) -> list["Market"]:
    return [gpupricer.load_market(path) for path in market_files(flags)]


def is_folder(output: str) -> bool:
    return output.endswith(("/", os.sep)) or os.path.isdir(output) or not Path(output).suffix


def save_markets(markets: Sequence["Market"], destination: str) -> None:
    """In a folder, each is named by its symbol and its time."""
    if not markets:
        raise ChainError(f"nothing could be fitted, so there is no market for {destination}; see the statuses above")
    if not is_folder(destination):
        if len(markets) > 1:
            raise ChainError(
                f"the chain has {len(markets)} underlyings or quote times, and a file holds one market; "
                "give a folder, as in --save-market markets/"
            )
        markets[0].save(destination)
        say(f"wrote {destination}")
        return
    Path(destination).mkdir(parents=True, exist_ok=True)
    for market in markets:
        market.save(Path(destination) / f"{_name_of(market)}.json")
    say(f"wrote {len(markets)} market{'s' * (len(markets) > 1)} in {destination}")


def _name_of(market: "Market") -> str:
    """Any letter that a file's name may not have is spelt by its code, so that two symbols never share one."""
    symbol = re.sub(r"[^A-Z0-9]", lambda letter: f"%{ord(letter[0]):02X}", market.symbol or "MARKET")
    return symbol if market.as_of is None else f"{symbol}_{market.as_of:%Y-%m-%dT%H%M%S.%f}".removesuffix(".000000")
