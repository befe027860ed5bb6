"""Numbers as people write them: with separators, currency and percent signs."""

import math
import re
from functools import lru_cache

_CURRENCY = re.compile(r"(?i)US\$|R\$|[$€£¥₹₩]|\b(?:USD|EUR|GBP|CHF|INR|JPY|CAD|AUD|Rs\b\.?)|(?<=\d)(?:USD|EUR|GBP)")
_GROUPING = r"[ '’\u00a0\u202f\u2009{}]"
_SHAPES = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:{_GROUPING.format(other)}\d\d)*(?:{_GROUPING.format(other)}\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


@lru_cache(maxsize=1 << 10)  # a loop over small calls gives the same dividends each time
def parse_number(text: str, decimal: str = ".") -> float | None:
    """NaN for a blank, and None for text that is no number with this decimal mark. "5%" is 0.05."""
    text = _CURRENCY.sub("", text.strip().lstrip("'=").strip('"')).replace("−", "-").strip()
    if is_blank(text):
        return math.nan
    text = re.sub(r"^([-+])\s+", r"\1", re.sub(r"^\((.*)\)$", r"-\1", text))  # an accountant's (5) is -5
    digits = text.removesuffix("%").rstrip()
    if re.fullmatch(r"(?i)[-+]?inf(inity)?", digits):
        return float(digits)
    if not _SHAPES[decimal].fullmatch(digits):
        return None
    digits = re.sub(rf"[^\d{decimal}eE+-]", "", digits).replace(decimal, ".")
    if digits == text or not text.endswith("%"):
        return float(digits)
    return float(digits) / 100 if "e" in digits.lower() else float(f"{digits}e-2")  # the same float as the fraction


def is_blank(text: str) -> bool:
    """Whether a cell is one of the ways in which people and programs write "nothing"."""
    return bool(re.fullmatch(r"(?i)|[-–—.]+|#?n/?a|na[nt]|null|none|<empty>|<na>|unch", text))
