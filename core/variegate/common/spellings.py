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
    rf"([-+−]?)(?:({_CURRENCY})\s?)?([-+−]?[\d.,]+(?:\s\d[\d.,]*)*)(?(2)|\s?({_CURRENCY}))"
).fullmatch
# Only where the mark between groups cannot be a decimal one, as it can in `1,234`.
_grouped = re.compile(
    r"[-+−]?[1-9]\d{0,2}(?!\d)(?![.,]\d{3}$)([.,'’\s])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?"
).fullmatch
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)", r"(?P<year>\d{4})(?!\d)"
_PLAIN_DATES = [
    re.compile(pattern, re.IGNORECASE).match
    for pattern in (
        rf"{_DAY}\.(?P<month>\d\d?)\.{_YEAR}",
        rf"{_DAY}[- ]{_MONTH}[- ]{_YEAR}",
        rf"{_MONTH} {_DAY},? {_YEAR}",
    )
]

is_whole_float = re.compile(r"(?:0|-?[1-9][0-9]{0,14})\.0+|-?[0-9]\.[0-9]{18}e\+[0-9]{2}").fullmatch
"""Whether text is an integer as pandas or `numpy.savetxt` write it once it has become a float."""
_starts_like_date = re.compile(r"\d{1,4}([-/.])\d\d?\1\d").match


def is_time(text: str) -> bool:
    """Whether text is meant as a date or a time."""
    return len(text) > 4 and any(match(text) for match in (_starts_like_date, *_PLAIN_DATES[1:]))


def time_of(text: str) -> datetime:
    """ISO 8601, as BigQuery and Snowflake vary it, or any date whose month is not in doubt."""
    standard = re.sub(r" (?=[-+]\d)", "", text.replace(" UTC", "Z")).replace("/", "-")
    for found in filter(None, [match(text) for match in _PLAIN_DATES]):
        name = found["month"].lower()
        month = _MONTHS.index(name) + 1 if name in _MONTHS else int(name)
        standard = f"{found['year']}-{month:02}-{int(found['day']):02}{standard[found.end() :]}"
    try:
        return datetime.fromisoformat(standard)
    except ValueError:
        problem = "is not a date such as 2025-03-31, or a time such as 2025-03-31T23:59:00Z"
        raise InvalidArgumentError(f"{quoted(text)} {problem}") from None


def digits_and_currency(text: str) -> tuple[str, str]:
    """Of a number, a price, or a word for true, false or no value."""
    currency = ""
    if price := _price(text):
        text, currency = price[1] + price[3], price[2] or price[4]
    if groups := _grouped(text):
        text = text.replace(groups[1], "")
    return _NUMBER_WORDS.get(text.lower(), text), currency


def number_of_text(text: str) -> float:
    """One value on its own, with a decimal point; NaN for none."""
    text = text.strip()
    if is_time(text):
        return number_of(time_of(text))
    try:
        return float(digits_and_currency(text)[0].replace("−", "-"))
    except ValueError:
        raise InvalidArgumentError(f"{quoted(text)} is not a number") from None
