"""What columns are called."""

import re
from functools import lru_cache

from gpupricer.model.terms import TERMS
from gpupricer.text.names import normalised

# For each meaning, its names in lower case without punctuation. Where a file has several, the earliest here wins.
# A term's own name comes before them all.
_NAMES = {
    "kind": "optiontype callput putcall cpflag type right cp pc callorput putorcall contracttype opttype optntp "
    "optiontyp optputcall putcallind putcallindicator optionright instrumenttype instrumentclass side",
    "spot": "spotprice underlyingprice underlyinglast stockpriceclose stockprice underlyingclose underlyingvalue "
    "underlyinglastprice undprice shareprice undrlygpric underlyingspot underlyingspotprice underlyingpx stkpx "
    "optundlpx s s0",
    "strike": "strikeprice exerciseprice strikes strkpric strikepr strikeprc strikepx optstrikepx optionstrike k",
    "expiry": "timetoexpiry timetomaturity timetoexpiration yearstoexpiry yearstomaturity years t tau ttm yte",
    "days": "daystoexpiry daystoexpiration daystomaturity dte days",
    "volatility": "impliedvolatility impliedvol implvolatility implvol impvol iv ivol markiv midiv ivolmid "
    "impvolt sigma",
    "rate": "riskfreerate interestrate riskfree rf r irate",
    "dividend_yield": "divyield q",
    "exercise": "exercisestyle exercisetype optionstyle optexertyp style",
    "symbol": "underlyingsymbol ticker underlyingticker symbol underlying actsymbol tckrsymb chainsymbol stock root",
    "contract": "contractsymbol optionsymbol occsymbol osisymbol contractid optionroot instrumentname contractname "
    "tradingsymbol localsymbol rawsymbol instid osikey contract option occ calls puts",
    "expiration": "expiration expirationdate expirydate expiredate expdate exdate maturitydate expirdate expirydt "
    "optexpiredt optionexpiration lasttradedateorcontractmonth expirationtimestamp xprydt exp expires maturity",
    "as_of": "asof asofdate quotereadtime quotedatetime quotedate quotetime valuationdate pricingdate datadate "
    "spotdate date tradedate snapshotdate traddt quotetimeinlong timestamp datetime snapshottime eoddate tsevent",
    "as_of_time": "asoftime",
    "expiration_time": "expirationtime",
    "calendar": "calendar",
    "bid": "bid bidprice bestbid bestbidprice bidpx pxbid bidpx00 bid1price topbidprice closebid",
    "ask": "ask askprice offer bestask bestoffer bestaskprice offerprice askpx pxask askpx00 ask1price "
    "topaskprice closeask",
    "last": "last lastprice lastsale ltp lasttradeprice lasttrade lastpric lastpx pxlast",
}
NAMES = {name: (name.replace("_", ""), *_NAMES.get(name, "").split()) for name in TERMS}
NAMES |= {meaning: tuple(names.split()) for meaning, names in _NAMES.items() if meaning not in TERMS}
_KNOWN = {name: meaning for meaning, names in NAMES.items() for name in names}
_SIDE = re.compile(r"^\W*(ce?|pe?|calls?|puts?)[\s_.-]+(.+)|^(call|put)(.+)|^(.+?)[\s_.(-]+(calls?|puts?)\W*$")


@lru_cache(maxsize=4096)
def meaning_of(name: str) -> str | None:
    return _KNOWN.get(normalised(name))


def split_side(name: str) -> tuple[str | None, str]:
    """("call", "BID") for a name like C_BID or "Bid (call)", and (None, name) for one that has no side."""
    words = re.sub(r"^([cp])(?=[A-Z][a-z])", r"\1_", name.strip())  # as in cBidPx
    match = None if meaning_of(name) else _SIDE.match(words.lower())
    if match is None:
        return None, name
    side, rest = (match[6], match[5]) if match[5] else (match[1] or match[3], match[2] or match[4])
    return ("call" if side.startswith("c") else "put"), rest.strip("[] ")


def meaning_on_either_side(name: str) -> str | None:
    """So C_BID means the bid."""
    return meaning_of(split_side(name)[1])
