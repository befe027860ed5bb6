"""The names of columns."""

import re

_UNIT = re.compile(r"\((?:in )?(?:[$€£%]|usd|eur|gbp|pct|percent|years?|yrs?)\)|[_ ](?:pct|percent)$")


def normalised(name: str) -> str:
    """In lower case, without punctuation or a unit."""
    return re.sub(r"[\W_]+", "", _UNIT.sub("", name.strip().lower()))
