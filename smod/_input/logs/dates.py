"""Dates as people write them. The order of day and month is proved by the data, or asked for."""

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from smod.compiler.expressions.arrays import Floats

SECONDS = {"hours": 3600, "days": 86400, "weeks": 7 * 86400, "years": 365.25 * 86400}
ORDERS = ("day-first", "month-first")

_MONTHS = (
    "january janvier januar",
    "february fevrier februar",
    "march mars marz mrz",
    "april avril",
    "may mai",
    "june juin juni",
    "july juillet juli",
    "august aout",
    "september septembre",
    "october octobre oktober",
    "november novembre",
    "december decembre dezember",
)
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th|er)?"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{_PART}[-/., ]{{1,2}}{_PART}[-/., ]{{1,2}}(\d{{1,4}})"
    r"(?:(?:t|,? )(\d\d?)[:h](\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.?m\.?)? ?(?:z|utc|([-+])(\d\d):?(\d\d)?)?)?"
)
_EPOCH = datetime.datetime(1970, 1, 1)


def is_date(text: str) -> bool:
    return any(seconds_of(text, order) is not None for order in ORDERS)


def proved_order(texts: Sequence[str]) -> str | None:
    """The order that reads more of the dates. Either will do if they read all alike, and None says that they do not."""
    by_day, by_month = ([seconds_of(text, order) for text in _not_iso(texts)] for order in ORDERS)
    if by_day.count(None) == by_month.count(None) and by_day != by_month:
        return None
    return ORDERS[by_month.count(None) < by_day.count(None)]


def _not_iso(texts: Sequence[str]) -> set[str]:
    """A date that begins with its year reads alike in both orders."""
    return {text for text in texts if not (text[:4].isdigit() and text[4:5] == "-")}


def seconds_of(text: str, order: str) -> float | None:
    """Since 1970, or None for what is no date in that order."""
    plain = "".join(sign for sign in unicodedata.normalize("NFKD", text[:80]) if not unicodedata.combining(sign))
    if not (match := _DATE.fullmatch(" ".join(plain.lower().split()))):
        return None
    first, second, third, hour, minute, seconds, half, sign, zone_hours, zone_minutes = match.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and order == "month-first"):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4):
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour or 0)
        moment = datetime.datetime(century + int(year), _month(month), int(day), hours, int(minute or 0))
    except ValueError:
        return None
    zone = (3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)) * (-1 if sign == "-" else 1)
    return (moment - _EPOCH).total_seconds() + float(seconds or 0) - zone


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    months = [number for number, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(months) == 1 else 0


class Form(NamedTuple):
    """A way to write a date as a number."""

    name: str
    heading: str  # a pattern for the headings under which such numbers can only be dates
    seconds: Callable[[float], float]  # since 1970, or nan for a number that is no such date

    def is_recent(self, numbers: Floats) -> bool:
        """Whether they all lie where the dates of a log would, so that ages are unlikely to."""
        first, last = (self.seconds(float(x)) / SECONDS["years"] + 1970 for x in (numbers.min(), numbers.max()))
        return (1990 if self is DAY_NUMBERS else 1950) <= first and last <= 2040


def _of_digits(number: float) -> float:
    digits = f"{number:.0f}"
    if not (number.is_integer() and len(digits) in (8, 12, 14) and "19" <= digits[:2] <= "20"):
        return math.nan
    day, clock = digits[:8], digits[8:].ljust(6, "0")
    seconds = seconds_of(f"{day[:4]}-{day[4:6]}-{day[6:]} {clock[:2]}:{clock[2:4]}:{clock[4:]}", ORDERS[0])
    return math.nan if seconds is None else seconds


def _counted_from(zero: float, step: float, low: float, high: float) -> Callable[[float], float]:
    return lambda number: round((number - zero) * step, 0) if low <= number <= high else math.nan


_DIGITS = Form("dates written as 20240331", r"days?\b|jour", _of_digits)
DAY_NUMBERS = Form("dates as a spreadsheet's day numbers", r"days?\b|jour", _counted_from(25569, 86400, 20e3, 80e3))
YEARS = Form("calendar years", r"year|\byr|ann[eé]e|jahr", _counted_from(1970, SECONDS["years"], 1800, 2200))
_UNIX = Form("dates as seconds since 1970", "epoch|unix", _counted_from(0, 1, 9e8, 2.2e9))
_SAMPLE = 50


def form_of(numbers: Floats) -> Form | None:
    """Most numbers decide, so that a mistyped date is reported."""
    few = numbers[:: len(numbers) // _SAMPLE + 1].tolist()
    forms = (_DIGITS, DAY_NUMBERS, YEARS, _UNIX)
    return next((form for form in forms if 4 * sum(math.isnan(form.seconds(x)) for x in few) <= len(few)), None)


def seconds_of_number(number: float, form: Form) -> float:
    """Digits such as 20240331 are a date beside any form."""
    seconds = form.seconds(float(number))
    return _of_digits(float(number)) if math.isnan(seconds) else seconds
