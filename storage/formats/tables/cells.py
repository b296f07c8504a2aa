"""Numbers and times as people type them. A spelling with two meanings raises `Ambiguous` instead of being guessed."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from survey_model.errors import InputError

DateOrder = Literal["dmy", "mdy"]

_MISSING = {"", "nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "nil", "-", "--", "—", "?", "***", "inf", "-inf"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_MONTHS = [
    ("jan", "ene", "gen"),
    ("feb", "fev"),
    ("mar", "mrz", "maa", "mrt"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mei", "mag"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aou", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott", "out"),
    ("nov",),
    ("dec", "dez", "dic"),
]
_CLOCK = re.compile(
    r"(?:^|[\st_,-]|\bat )\s*(\d{1,2})[:h](\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*([-+]\d{1,2}(?::?\d\d)?)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")


class Ambiguous(ValueError):
    """The message names both meanings, or the fix."""


def tidy(cell: str) -> str:
    """Return a number's or a date's cell in plain characters."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").replace("\u200b", "")
    return cell.strip().lstrip("'")


def is_missing(cell: str) -> bool:
    return tidy(cell).replace(" ", "").lower() in _MISSING


def decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a number proves its writer to use."""
    cell = tidy(cell).removesuffix("%").strip()
    if _TWO_WAYS.fullmatch(cell):
        return None
    if grouped := _GROUPED.fullmatch(cell):
        return {",": ".", ".": ","}.get(grouped[1]) or next((mark for mark in ".," if mark in cell), None)
    return next((mark for mark in ".," if mark in cell and _PLAIN.fullmatch(cell.replace(mark, "."))), None)


def parse_number(cell: str, mark: str | None = None) -> float | None:
    """Return a cell's number, or None if it is marked as missing. `mark` settles what 1,234 and 1.234 mean."""
    if is_missing(cell):
        return None
    text = tidy(cell)[:400]
    if negative := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text):  # as accounting formats write it
        text = f"-{negative[1] or negative[2]}"
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").strip()
    if _TWO_WAYS.fullmatch(text):
        if (mark or ".") not in text and (mark is None or mark == ","):
            raise Ambiguous(f"may be a decimal or thousands; write {text}0 or {re.sub('[.,]', '', text)}")
        text = text.replace(",", "." if mark == "," else "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError("isn't a number")
    return float(text) / divisor


def date_order(cell: str) -> DateOrder | None:
    """Return the order of day and month that a date proves its writer to use."""
    found = re.match(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+\d{2,4}", _WEEKDAY.sub("", tidy(cell).lower()), re.ASCII)
    if found and (int(found[1]) > 12) != (int(found[2]) > 12):
        return "dmy" if int(found[1]) > 12 else "mdy"
    return None


def parse_moment(cell: str, order: DateOrder | None = None) -> datetime:
    """Return a date and time, with a zone only if the cell has one."""
    text = tidy(cell)
    if len(text) > 80:
        raise ValueError("isn't a date")
    try:
        moment = _parse_moment(text, order)
    except Ambiguous:
        raise
    except (ValueError, OverflowError) as error:
        raise ValueError("isn't a date and time; write it like 2024-05-14T13:00:00+02:00") from error
    if not 1970 <= moment.year <= 2200:
        raise ValueError("isn't between the years 1970 and 2200")
    return moment


def find_zone(name: str) -> tzinfo:
    """Return the zone with a name such as Europe/Berlin, UTC or +02:00."""
    if found := re.fullmatch(r"(?:UTC|GMT|Z)?\s*([-+](?:[01]?\d|2[0-3])(?::?[0-5]\d)?)?", name.strip().upper()):
        return _offset(found[1]) if found[1] else UTC
    try:
        return ZoneInfo(name.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f"{name!r} isn't a time zone; give one like Europe/Berlin, UTC or +02:00") from error


def iso_time(time_s: float) -> str:
    """Return a UTC time as ISO 8601."""
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def _parse_moment(text: str, order: DateOrder | None) -> datetime:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # a spreadsheet's count of days
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
    if re.fullmatch(r"\d{9,10}([.,]\d+)?|\d{13}", text):
        return datetime.fromtimestamp(
            float(text.replace(",", ".")) / (1000 if text.isdigit() and text[12:] else 1), UTC
        )
    if re.fullmatch(r"\d{8}[T_ -]?\d{4}(\d\d)?", text):
        digits = re.sub(r"\D", "", text)
        return datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")
    if re.fullmatch(r"\d{4}-?\d\d-?\d\d([T ]\d\d:?\d\d[-+\d:.,Z]*)?", text):
        return datetime.fromisoformat(text)
    text = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    clock = _CLOCK.search(text)
    day = _parse_day(_WEEKDAY.sub("", text[: clock.start()] if clock else text), order)
    if clock is None:
        return day
    hour = int(clock[1])
    if clock[5] and hour <= 12:
        hour = hour % 12 + 12 * (clock[5] == "p")
    zone = _offset(clock[7]) if clock[7] else UTC if clock[6] else None
    microsecond = int((clock[4] or "").ljust(6, "0")[:6])
    return day.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0), microsecond=microsecond, tzinfo=zone)


def _parse_day(text: str, order: DateOrder | None) -> datetime:
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de|at)\b", " ", text))
    first, second, third = parts
    if word := next((part for part in parts if part.isalpha()), None):
        [month] = [number for number, names in enumerate(_MONTHS, 1) if word.startswith(names)]
        day, year = sorted((part for part in parts if part != word), key=lambda part: len(part) > 2)
    elif len(first) == 4:
        year, month, day = first, int(second), third
    else:
        # Only day-first countries write dates with dots.
        order = date_order(text) or order or ("dmy" if "." in text or int(first) == int(second) else None)
        if order is None and max(int(first), int(second)) <= 12:
            raise Ambiguous("may have the day or the month first; write dates like 2024-05-14")
        day, month, year = (first, int(second), third) if order == "dmy" else (second, int(first), third)
    century = "" if len(year) != 2 else "20" if int(year) < 70 else "19"
    return datetime.fromisoformat(f"{century}{year}-{month:02}-{int(day):02}")


def _offset(text: str) -> tzinfo:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if text[0] == "-" else 1))
