"""How text spells a value, in a file's cell or on the command line. `values` has the meanings."""

import re
from datetime import datetime

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.values import number_of

PRINTED_NULLS = frozenset({"null", "NULL", "None", "nan"})
"""No value, as JSON, SQL, Python and pandas print it."""
BOOLEANS = {"true": True, "false": False}
"""In any letter case."""

_NO_NUMBER = ("", "na", "n/a", "#n/a", "<na>", "null", "none", "nat", "nan")
_NUMBER_WORDS = dict.fromkeys(_NO_NUMBER, "nan") | {w: str(int(b)) for w, b in BOOLEANS.items()}
_CURRENCY = r"[A-Z]{3}|[A-Z]{0,2}[$€£¥₹₩₽₺]"
_price = re.compile(
    rf"([-+−]?)(?:({_CURRENCY})\s?)?([-+−]?[\d.,]+)(?(2)|\s?({_CURRENCY}))"
).fullmatch

is_whole_float = re.compile(r"(?:0|-?[1-9][0-9]{0,14})\.0+|-?[0-9]\.[0-9]{18}e\+[0-9]{2}").fullmatch
"""Whether text is an integer as pandas or `numpy.savetxt` write it once it has become a float."""
is_time = re.compile(r"\d{1,4}([-/.])\d\d?\1\d").match
"""Whether text is meant as a date or a time."""


def time_of(text: str) -> datetime:
    """ISO 8601, or as BigQuery and Snowflake vary it. Only a year first leaves no doubt."""
    standard = re.sub(r" (?=[-+]\d)", "", text.replace(" UTC", "Z")).replace("/", "-")
    try:
        return datetime.fromisoformat(standard)
    except ValueError:
        problem = "is not a date such as 2025-03-31, or a time such as 2025-03-31T23:59:00Z"
        raise InvalidArgumentError(f"{quoted(text)} {problem}") from None


def digits_and_currency(text: str) -> tuple[str, str]:
    """Of a number, a price, or a word for true, false or no value."""
    if price := _price(text):
        return price[1] + price[3], price[2] or price[4]
    return _NUMBER_WORDS.get(text.lower(), text), ""


def number_of_text(text: str) -> float:
    """One value on its own, with a decimal point; NaN for none."""
    text = text.strip()
    if is_time(text):
        return number_of(time_of(text))
    try:
        return float(digits_and_currency(text)[0].replace("−", "-"))
    except ValueError:
        raise InvalidArgumentError(f"{quoted(text)} is not a number") from None
