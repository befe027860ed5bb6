"""What columns are called, and what is special to each vendor."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

# For each meaning, its names in lower case without punctuation. Where a file has several, the earliest here wins.
_NAMES = {
    "kind": "kind optiontype callput putcall cpflag type right cp pc callorput putorcall contracttype opttype side",
    "spot": "spot spotprice underlyingprice underlyinglast stockpriceclose stockprice underlyingclose underlyingvalue "
    "underlyinglastprice undprice shareprice s s0",
    "strike": "strike strikeprice exerciseprice strikes k",
    "expiry": "expiry timetoexpiry timetomaturity timetoexpiration yearstoexpiry yearstomaturity years t tau ttm",
    "days": "daystoexpiry daystoexpiration daystomaturity dte days",
    "volatility": "volatility impliedvolatility impliedvol implvolatility implvol impvol iv ivol markiv sigma",
    "rate": "rate riskfreerate interestrate riskfree rf r",
    "dividend_yield": "dividendyield divyield q",
    "dividends": "dividends",
    "exercise": "exercise exercisestyle exercisetype optionstyle style",
    "exercise_times": "exercisetimes",
    "upper_strike": "upperstrike",
    "payout": "payout",
    "symbol": "underlyingsymbol ticker underlyingticker symbol underlying actsymbol stock root",
    "contract": "contractsymbol optionsymbol occsymbol osisymbol contractid optionroot instrumentname contractname "
    "contract option occ calls puts",
    "expiration": "expiration expirationdate expirydate expiredate expdate exdate maturitydate exp expires maturity",
    "as_of": "asof asofdate quotereadtime quotedatetime quotedate quotetime valuationdate pricingdate datadate "
    "spotdate date tradedate snapshotdate timestamp datetime",
    "bid": "bid bidprice bestbid bestbidprice",
    "ask": "ask askprice offer bestask bestoffer bestaskprice",
    "last": "last lastprice lastsale ltp lasttradeprice lasttrade",
}
NAMES = {meaning: tuple(names.split()) for meaning, names in _NAMES.items()}
_KNOWN = {name: meaning for meaning, names in NAMES.items() for name in names}
_UNIT = re.compile(r"\((?:in )?(?:[$€£%]|usd|eur|gbp|pct|percent|years?|yrs?)\)|[_ ](?:pct|percent)$")
_SIDE = re.compile(r"^\W*(c|p|calls?|puts?)[\s_.-]+(.+)|^(call|put)(.+)|^(.+?)[\s_.(-]+(calls?|puts?)\W*$")


@lru_cache(maxsize=4096)
def normalised(name: str) -> str:
    return re.sub(r"[\W_]+", "", _UNIT.sub("", name.strip().lower()))


def meaning_of(name: str) -> str | None:
    return _KNOWN.get(normalised(name))


def split_side(name: str) -> tuple[str | None, str]:
    """("call", "BID") for a name like C_BID or "Bid (call)", and (None, name) for one that has no side."""
    match = None if meaning_of(name) else _SIDE.match(name.strip().lower())
    if match is None:
        return None, name
    side, rest = (match[6], match[5]) if match[5] else (match[1] or match[3], match[2] or match[4])
    return ("call" if side.startswith("c") else "put"), rest.strip("[] ")


@dataclass(frozen=True)
class Layout:
    """A vendor, recognised by having all the columns of `signature`.

    The patterns search the title rows, whose cells are joined by tabs, and the file's name. Their named groups are
    meanings, and give a value to every contract.
    """

    vendor: str
    signature: str
    ignored: str = ""  # names that do not mean here what they usually do
    title_patterns: tuple[str, ...] = ()
    file_name_pattern: str = ""
    assumed: Mapping[str, str] = field(default_factory=dict)
    strike_divisor: float = 1.0
    volatility_in_percent: bool = False
    placeholder_volatility: float = math.nan
    is_month_first: bool = False
    quoted_on_forward: bool = False  # the spot is each expiry's forward, and quotes are in units of it


_CELL, _BLANKS = r"[^\t\n]+", r"\t*\n"
PLAIN = Layout(
    "plain",
    "",
    title_patterns=(
        rf"(?im)(?:^|\t)(?:spot(?: price)?|(?:underlying|stock) (?:price|last))[:= \t]+(?P<spot>[$€£]? ?\d{_CELL})",
        rf"(?im)(?:^|\t)(?:as of|quote date|valuation date)[:= \t]+(?P<as_of>{_CELL})",
        rf"(?im)(?:^|\t)(?:expiration|expiry)(?: date)?[:=\t][ \t]*(?P<expiration>{_CELL})",
    ),
)
VENDORS = (
    Layout("IVolatility", "stockpriceclose callput", is_month_first=True),
    Layout("OptionMetrics", "cpflag exdate strikeprice", ignored="symbol root", strike_divisor=1000),
    Layout("HistoricalOptionData", "underlyinglast optionroot", placeholder_volatility=0.01, is_month_first=True),
    Layout("Alpha Vantage", "contractid mark bidsize", placeholder_volatility=0.01488),
    Layout(
        "Cboe",
        "calls puts lastsale",
        title_patterns=(
            rf"\tLast: *(?P<spot>{_CELL})",
            rf"(?m)^Date: *(?P<as_of>{_CELL})",
            rf"(?m)^\^?\w+ \(.*\)\t(?P<spot>\d{_CELL})",
            r"(?m)^(?P<as_of>\w+ \d+ \d+ @ \d+:\d+ ET)",
        ),
        is_month_first=True,
    ),
    Layout(
        "thinkorswim",
        "exp strike bx ax",
        title_patterns=(
            rf"option quote for (?P<symbol>\S+) on (?P<as_of>{_CELL})",
            rf"(?im)^UNDERLYING{_BLANKS}LAST\t.*\n(?P<spot>{_CELL})",
        ),
        is_month_first=True,
    ),
    Layout(
        "NSE",
        "chnginoi ltp strike",
        file_name_pattern=r"option-chain-ED-(?P<symbol>.+?)-(?P<expiration>\d+-[A-Za-z]{3}-\d{4})",
        assumed={"exercise": "european"},
        volatility_in_percent=True,
    ),
    Layout(
        "Barchart",
        "strike moneyness bid ask type",
        file_name_pattern=r"(?P<symbol>[A-Za-z.]+)-options-exp-(?P<expiration>\d{4}-\d\d-\d\d)",
        is_month_first=True,
    ),
    Layout(
        "Deribit",
        "instrumentname underlyingprice markiv",
        assumed={"exercise": "european"},
        volatility_in_percent=True,
        quoted_on_forward=True,
    ),
)


def layout_of(names: Collection[str]) -> Layout:
    present = set(map(normalised, names))
    return next((layout for layout in VENDORS if present.issuperset(layout.signature.split())), PLAIN)
