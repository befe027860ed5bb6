"""What a symbol says about its options: their exercise style, their exchange, and when they settle."""

from typing import NamedTuple

from gpupricer.distinct import Distinct, Value
from gpupricer.market.calendars import CRYPTO, MUMBAI, NEW_YORK, Calendar, calendar_named

# An underlying's own symbol may stand for its standard options, which settle at the open of the month's third Friday,
# or for its weeklies, which settle at the close.
OPEN, CLOSE, BY_DATE = "open", "close", "open on the third Friday"


class Listing(NamedTuple):
    calendar: Calendar = NEW_YORK
    is_european: bool = False
    settles: str = CLOSE
    follows_spot: bool = True  # or else its forward is not the spot carried


_LISTINGS = {
    symbol: listing
    for symbols, listing in {
        "SPX GSPC NDX RUT DJX": Listing(NEW_YORK, True, BY_DATE),
        "VIX VIXW": Listing(NEW_YORK, True, OPEN, follows_spot=False),  # its weeklies settle at the open too
        "SPXW SPXPM XSP NDXP NQX XND RUTW MRUT XEO MXEA MXEF": Listing(NEW_YORK, True),
        "NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY NIFTYNXT50 SENSEX BANKEX": Listing(MUMBAI, True),
        "BTC ETH BTC_USDC ETH_USDC SOL_USDC XRP_USDC BNB_USDC": Listing(CRYPTO, True),
    }.items()
    for symbol in symbols.split()
}
_UNDERLYINGS = {"GSPC": "SPX", "SPXW": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}


def symbol_key(symbol: object) -> str:
    """The form in which symbols are compared."""
    return str(symbol).strip().upper()


def underlying_of(symbol: object) -> str:
    """The same for all the roots on one underlying, such as SPX and SPXW."""
    key = symbol_key(symbol)
    root = key.strip("^$_.")
    return _UNDERLYINGS.get(root, root) if root in _LISTINGS else key


def listing_of(symbol: object) -> Listing:
    return _LISTINGS.get(symbol_key(symbol).strip("^$_."), Listing())


def settlement_of(root: object) -> str:
    """A contract's own root leaves no doubt. It is "" for a root that is not known."""
    listing = listing_of(root)
    return "" if listing == Listing() else OPEN if listing.settles == BY_DATE else listing.settles


def listing_on(symbol: object, calendar: Calendar) -> Listing:
    """On another exchange than its usual one, a symbol says nothing of when it settles."""
    usual = listing_of(symbol)
    return usual if calendar == usual.calendar else usual._replace(calendar=calendar, settles=CLOSE)


def listings_in(symbols: Distinct[Value], calendars: Distinct[str]) -> Distinct[Listing]:
    def listing(pair: tuple[Value, str]) -> Listing:
        return listing_on(pair[0], calendar_named(pair[1])) if pair[1] else listing_of(pair[0])

    return symbols.beside(calendars).map(listing)
