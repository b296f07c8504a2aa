"""Tells from a whole column whether 03/05/24 has the day, the month or the year first."""

import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import get_args

from storage.formats.tables.cells import DateOrder, date_meanings, parse_moment

_MIDNIGHT_GAP = timedelta(hours=6)
"""Rows this close on either side of a change of date are one series that ran through midnight."""
_SPAN_RATIO = 10
"""Days that are read as years stretch a series by far more than this."""
_HOW_TO_STATE = "write dates like 2024-05-14, or set dates to dmy, mdy or ymd in a logger's description"


def find_date_order(
    texts: Sequence[str], given: DateOrder | None, usual: Sequence[DateOrder], warn: Callable[[str], None]
) -> DateOrder | None:
    """Return the order that the dates show, or else the `usual` one of the program that wrote them.

    If that program has several usual orders, and the dates don't choose among them, a `ValueError` says so.
    None leaves each date to `parse_moment`, which applies the common conventions or refuses it.
    """
    dated = [(text, meanings) for text in texts if (meanings := date_meanings(text))]
    if not dated:
        return given
    counts = Counter(order for _, meanings in dated for order in meanings)
    valid = [order for order in get_args(DateOrder) if counts[order] == len(dated)]
    if not valid or (given and given not in valid):
        raise ValueError(f"aren't all {given or 'in one order'}; write dates like 2024-05-14")
    if given:
        return given
    days = {order: [meanings[order] for _, meanings in dated] for order in valid}
    changes = [(early, late) for (early, one), (late, other) in itertools.pairwise(dated) if one != other]
    valid = [order for order in valid if _runs_through_midnight(changes[:20], order)] or _by_span(days)
    valid = [order for order in valid if order in usual] or valid
    if len({tuple(days[order]) for order in valid}) == 1:
        return valid[0] if len(valid) == 1 else None
    if len(usual) > 1:
        raise ValueError(f"such as {dated[0][0][:30]!r} may be in the order {' or '.join(valid)}; {_HOW_TO_STATE}")
    year_last = [order for order in valid if order != "ymd"]
    if "ymd" in valid:
        with contextlib.suppress(ValueError):  # an ambiguous date is refused later, with its line
            taken = parse_moment(dated[0][0], year_last[0] if len(year_last) == 1 else None).date()
            if taken != days["ymd"][0]:
                warn(f"{dated[0][0][:30]!r} is taken as {taken}; if the year comes first, {_HOW_TO_STATE}")
    return year_last[0] if len(year_last) == 1 else None


def _runs_through_midnight(changes: list[tuple[str, str]], order: DateOrder) -> bool:
    for early, late in changes:
        with contextlib.suppress(ValueError, TypeError):
            if timedelta(0) < parse_moment(late, order) - parse_moment(early, order) <= _MIDNIGHT_GAP:
                return True
    return False


def _by_span(days: dict[DateOrder, list[date]]) -> list[DateOrder]:
    """Choose between year first and year last, where one of them spreads the dates far wider than the other."""
    spans = {order: max(each) - min(each) for order, each in days.items()}
    year_last: list[DateOrder] = [order for order in days if order != "ymd"]
    if "ymd" in days and year_last:
        shortest = min(spans[order] for order in year_last)
        if _SPAN_RATIO * spans["ymd"] < shortest and shortest.days > 300 and len(set(days["ymd"])) > 2:
            return ["ymd"]
        if _SPAN_RATIO * shortest < spans["ymd"]:
            return year_last
    return list(days)
