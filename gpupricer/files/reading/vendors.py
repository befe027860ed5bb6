"""What is special to each vendor, beyond the names of its columns."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from gpupricer.files.reading.cells.symbols import INDIAN_TERMS
from gpupricer.text.names import normalised


@dataclass(frozen=True)
class Vendor:
    """A vendor, recognised by having all the columns of `signature`.

    The patterns search the title rows, whose cells are joined by tabs, and the file's name. Their named groups are
    meanings, and give a value to every contract.
    """

    name: str
    signature: str
    ignored: str = ""  # names that do not mean here what they usually do
    preferred: Mapping[str, str] = field(default_factory=dict)  # by meaning, names that win over the usual ones
    may_lack: str = ""  # names that its header may have without its rows having the cells
    title_patterns: tuple[str, ...] = ()
    file_name_pattern: str = ""
    assumed: Mapping[str, str] = field(default_factory=dict)
    strike_divisor: float = 1.0
    volatility_in_percent: bool = False
    placeholder_volatility: float = math.nan
    is_month_first: bool = False
    quoted_on_forward: bool = False  # the spot is each expiry's forward
    quotes_in_utc: bool = False  # its times of day, which have no zone


_CELL, _BLANKS = r"[^\t\n]{1,100}", r"\t*\n"
PLAIN = Vendor(
    "plain",
    "",
    title_patterns=(
        rf"(?im)(?:^|\t)(?:spot(?: price)?|(?:underlying|stock) (?:price|last))[:= \t]+(?P<spot>[$€£]? ?\d{_CELL})",
        rf"(?im)(?:^|\t)(?:as of|quote date|valuation date)[:= \t]+(?P<as_of>{_CELL})",
        rf"(?im)(?:^|\t)(?:expiration|expiry)(?: date)?[:=\t][ \t]*(?P<expiration>{_CELL})",
    ),
)
VENDORS = (
    Vendor("IVolatility", "stockpriceclose callput", preferred={"spot": "stockpriceforiv"}, is_month_first=True),
    Vendor("OptionMetrics", "cpflag exdate strikeprice", ignored="symbol root", strike_divisor=1000),
    Vendor("HistoricalOptionData", "underlyinglast optionroot", placeholder_volatility=0.01, is_month_first=True),
    Vendor("Alpha Vantage", "contractid mark bidsize", placeholder_volatility=0.01488),
    Vendor(
        "Cboe",
        "calls puts lastsale",
        title_patterns=(
            rf"\tLast: *(?P<spot>{_CELL})",
            rf"(?m)^Date: *(?P<as_of>{_CELL})",
            rf"(?m)^\^?\w+ \(.*\)\t(?P<spot>\d{_CELL})",
            r"(?m)^(?P<as_of>\w+ \d+ \d+ @ \d+:\d+ ET)",
        ),
        placeholder_volatility=0.02,
        is_month_first=True,
    ),
    Vendor(
        "Cboe DataShop",
        "bid1545 ask1545",
        preferred={
            "spot": "activeunderlyingprice1545",
            "bid": "bid1545",
            "ask": "ask1545",
            "volatility": "impliedvolatility1545",
        },
        assumed={"as_of_time": "15:45"},
    ),
    Vendor("Cboe delayed quotes", "option iv lasttradeprice", quotes_in_utc=True),
    Vendor("Schwab", "putcall strikeprice quotetimeinlong", volatility_in_percent=True),
    Vendor("NSE bhavcopy", "tckrsymb strkpric optntp", assumed=INDIAN_TERMS),
    Vendor("NSE bhavcopy, older form", "expirydt strikepr optiontyp", assumed=INDIAN_TERMS),
    Vendor(
        "NSE web", "strikeprice changeinopeninterest underlyingvalue", assumed=INDIAN_TERMS, volatility_in_percent=True
    ),
    Vendor("ORATS", "expirdate stockprice spotprice callbidprice", preferred={"spot": "stockprice"}),
    Vendor("Market Data", "optionsymbol firsttraded updated", preferred={"as_of": "updated"}),
    Vendor("Alpaca", "bp ap bs as", ignored="t s", preferred={"bid": "bp", "ask": "ap"}),
    Vendor("DoltHub", "actsymbol callput vol", preferred={"volatility": "vol"}),
    Vendor(
        "thinkorswim",
        "exp strike bx ax",
        title_patterns=(
            rf"option quote for (?P<symbol>\S+) on (?P<as_of>{_CELL})",
            rf"(?im)^UNDERLYING{_BLANKS}LAST\t.*\n(?P<spot>{_CELL})",
        ),
        is_month_first=True,
    ),
    Vendor(
        "NSE",
        "chnginoi ltp strike",
        file_name_pattern=r"option-chain-ED-(?P<symbol>.+?)-(?P<expiration>\d+-[A-Za-z]{3}-\d{4})",
        assumed=INDIAN_TERMS,
        volatility_in_percent=True,
    ),
    Vendor(
        "Barchart",
        "strike moneyness bid ask type",
        may_lack="volumeopeninterestratio",
        file_name_pattern=r"(?P<symbol>[A-Za-z.]+)-options-exp-(?P<expiration>\d{4}-\d\d-\d\d)",
        is_month_first=True,
    ),
    Vendor(
        "Deribit",
        "instrumentname underlyingprice markiv",
        preferred={"as_of": "timestamp creationtimestamp"},  # in a list of instruments the second is their listing
        assumed={"exercise": "european"},
        volatility_in_percent=True,
        quoted_on_forward=True,
    ),
    Vendor(
        "Tardis",
        "underlyingindex underlyingprice markiv localtimestamp",
        volatility_in_percent=True,
        quoted_on_forward=True,
    ),
)


def vendor_of(names: Collection[str]) -> Vendor:
    present = set(map(normalised, names))
    return next((vendor for vendor in VENDORS if present.issuperset(vendor.signature.split())), PLAIN)
