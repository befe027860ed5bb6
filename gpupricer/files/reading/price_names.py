"""The columns that hold an option's price, by their names in lower case without punctuation. The best come first."""

MIDS = ("mid", "midprice", "midpoint", "mark", "markprice", "price", "optionprice", "marketprice", "premium")
PAST_PRICES = (
    "settlement",
    "settlementprice",
    "settle",
    "settleprice",
    "settlepr",
    "sttlmpric",
    "last",
    "close",
    "closeprice",
)
PRICES = ("bid", "ask", *MIDS, *PAST_PRICES)
