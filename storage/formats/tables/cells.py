"""Numbers and times as people type them. A spelling with two meanings raises `Ambiguous` instead of being guessed."""

import contextlib
import math
import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

from survey_model.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]

_MISSING = {"", "nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "nil", "-", "--", "—", "?", "***", "inf", "-inf"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_NUMERIC_DATE = re.compile(
    r"(?:[a-z]{2,9}\.?,? +)?(\d{1,4})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d\d?)(?![\d:])\.?(.*)", re.ASCII
)
_FORMATS = {"dmy": "%d %m %y", "mdy": "%m %d %y", "ymd": "%y %m %d"}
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
    """Return the decimal mark that a number shows, or None if it could be either."""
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


def plain_numbers(column: list[str]) -> list[float] | None:
    """Return a column as a program writes it, ten times as fast as `parse_number`; or None if a cell needs that."""
    if not all(map(_PLAIN.fullmatch, column)):
        return None
    numbers = list(map(float, column))
    shows_mark = any("." in cell and not _TWO_WAYS.fullmatch(cell) for cell in column)
    is_clear = shows_mark or not any(map(_TWO_WAYS.fullmatch, column))
    return numbers if is_clear and all(map(math.isfinite, numbers)) else None


def date_meanings(cell: str) -> dict[DateOrder, date] | None:
    """Return the date in each order that is valid for it; None unless its order is open, as that of 03/05/24 is."""
    found = _numeric_date(tidy(cell)[:80])
    return _meanings(*found.group(1, 2, 3)) if found and len(found[1]) <= 2 else None


def parse_moment(cell: str, order: DateOrder | None = None) -> datetime:
    """Return a date and time, with a zone only if the cell has one."""
    text = tidy(cell)
    if len(text) > 80:
        raise ValueError("isn't a date")
    try:
        moment = _parse_moment(text, order)
    except Ambiguous:
        raise
    except (ValueError, ArithmeticError) as error:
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


class _MonthNames(parser.parserinfo):
    """dateutil's English, with German, French, Spanish, Italian, Dutch and Portuguese, without accents."""

    JUMP = [*parser.parserinfo.JUMP, "de"]  # noqa: RUF012
    MONTHS = [  # noqa: RUF012
        tuple(names.split())  # type: ignore[misc]
        for names in (
            "jan january januar janner janv janvier ene enero gen gennaio januari janeiro",
            "feb february februar fev fevr fevrier febrero febbraio februari fevereiro",
            "mar march mrz marz mars marzo mrt maart marco",
            "apr april avr avril abr abril aprile",
            "may mai mayo mag maggio mei maio",
            "jun june juni juin junio giu giugno junho",
            "jul july juli juil juillet julio lug luglio julho",
            "aug august aou aout ago agosto augustus",
            "sep sept september septembre septiembre set settembre setembro",
            "oct october okt oktober octobre octubre ott ottobre out outubro",
            "nov november novembre noviembre novembro",
            "dec december dez dezember decembre dic diciembre dicembre dezembro",
        )
    ]


_PARSER = parser.parser(_MonthNames())
# dateutil fills what a text lacks from a default. A field that differs between these two was lacking.
_DEFAULTS = datetime.fromisoformat("2001-01-01"), datetime.fromisoformat("2002-03-03")


def _parse_moment(text: str, order: DateOrder | None) -> datetime:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # a spreadsheet's count of days
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
    if re.fullmatch(r"\d{9,10}([.,]\d+)?|\d{13}", text):  # Unix seconds or milliseconds
        return datetime.fromtimestamp(
            float(text.replace(",", ".")) / (1000 if text.isdigit() and text[12:] else 1), UTC
        )
    if re.fullmatch(r"\d{4}-?\d\d-?\d\d([T _]\d\d:?\d\d[-+\d:.,Z]*)?", text):
        return datetime.fromisoformat(text)
    if found := _numeric_date(text):
        meanings = _meanings(*found.group(1, 2, 3))
        return datetime.combine(
            _choose(meanings, order, "." in found.string[found.end(1) : found.start(2)]), _clock(found[4])
        )
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    if not re.match(r"\d{8}", text) and not any(map(_PARSER.info.month, re.findall("[a-zA-Z]+", text))):
        raise ValueError("no month is named, so dateutil would guess the order")
    moment, other = (_dateutil(re.sub(r"^(\d{8})-", r"\1T", text), default) for default in _DEFAULTS)
    if moment != other:
        raise ValueError("the date isn't whole")
    return moment


def _numeric_date(text: str) -> re.Match[str] | None:
    """Match a date of three numbers, perhaps after a weekday. The fourth group is the rest."""
    text = text.lower()
    return None if _PARSER.info.month(text.partition(" ")[0].strip(".,")) else _NUMERIC_DATE.fullmatch(text)


@lru_cache(maxsize=4096)
def _meanings(first: str, second: str, third: str) -> dict[DateOrder, date]:
    """strptime is used because dateutil swaps day and month without a word where the order given doesn't fit."""
    meanings: dict[DateOrder, date] = {}
    for order in get_args(DateOrder):
        spelling = _FORMATS[order].replace("%y", "%Y" if len(first if order == "ymd" else third) == 4 else "%y")
        with contextlib.suppress(ValueError):
            meanings[order] = datetime.strptime(f"{first} {second} {third}", spelling).replace(tzinfo=UTC).date()
    return meanings


def _choose(meanings: dict[DateOrder, date], order: DateOrder | None, dotted: bool) -> date:
    """With no order given, a two-digit year comes last, and a date with dots has the day first."""
    if order in meanings:
        return meanings[order]
    days = {day for each, day in meanings.items() if each != "ymd"} or set(meanings.values())
    if len(days) > 1 and not dotted:
        raise Ambiguous("may have the day or the month first; write dates like 2024-05-14")
    [day] = [meanings["dmy"]] if len(days) > 1 else days
    return day


@lru_cache(maxsize=4096)
def _clock(text: str) -> time:
    if not (text := text.strip(" ,_-")):
        return time()
    moment = _dateutil(text, _DEFAULTS[0])
    if moment.date() != _DEFAULTS[0].date() or not re.search(r"\d(:\d|h|\s*[ap]\.?m)", text):
        raise ValueError("it isn't a time of day")
    return moment.timetz()


def _dateutil(text: str, default: datetime) -> datetime:
    # dateutil reads GMT+2 as POSIX does, two hours west. Loggers and people mean east.
    text = re.sub(r"\s*(UTC|GMT)\s*(?=[-+])", " ", re.sub(r"([AP])\.M\.?", r"\1M", text.upper().replace("_", " ")))
    text = re.sub(r"((?<![\d:])(?:1[3-9]|2\d):[\d:.]+) ?PM", r"\1", text)  # some loggers write 13:00 PM
    return _PARSER.parse(text, default=default, tzinfos=_stated_zone)


def _stated_zone(name: str | None, offset_s: int | None) -> tzinfo | None:
    if name and offset_s is None:
        raise ValueError("an abbreviation such as CST names several zones")
    return None if offset_s is None else timezone(timedelta(seconds=offset_s))


def _offset(text: str) -> tzinfo:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if text[0] == "-" else 1))
