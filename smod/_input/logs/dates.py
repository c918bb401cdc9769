"""Dates as people write them. The order of day and month is proved by the data, or asked for."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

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
    by_day, by_month = ([seconds_of(text, order) for text in set(texts)] for order in ORDERS)
    if by_day.count(None) == by_month.count(None) and by_day != by_month:
        return None
    return ORDERS[by_month.count(None) < by_day.count(None)]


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
