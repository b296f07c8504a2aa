"""What a file's name says about its place in a survey."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from pathlib import PurePath

from survey_model.errors import InputError

_FIELDS = {
    "profile": r"[^/]+?",
    "cycle": r"\d{1,9}",
    "number": r"\d{1,9}",
    "direction": r"forward|fwd|f|reverse|rev|r|back|b",
}
_TIME_CODES = {"Y": r"\d{4}", "j": r"\d{3}", "b": "[a-z]{3}", **dict.fromkeys("ymdHMS", r"\d\d")}


@dataclass(frozen=True)
class NameFacts:
    """A field that the pattern lacks is None."""

    profile: str | None = None
    cycle: int | None = None
    number: int | None = None
    """The radar's running count of files."""
    reverse: bool | None = None
    time_s: float | None = None


class NamePattern:
    """A file's name without its extension, such as `C{cycle}_{profile}` or `day{cycle}/*_{time:%Y%m%d_%H%M}`.

    The fields are `profile`, `cycle`, `number`, `direction` and `time`; `*` stands for anything.
    """

    def __init__(self, text: str, zone: tzinfo = UTC) -> None:
        self.text = text
        self.fields: set[str] = set()
        self._zone = zone
        self._time_format = "%Y%m%d_%H%M%S"
        text = re.sub(
            r"\.(dt1|dzt|rd3|rd7|iprb|dt|sgy|segy|gpz|out)$", "", text.replace("\\", "/"), flags=re.IGNORECASE
        )
        if len(text) > 200 or text.count("*") > 2:
            raise InputError("a name pattern has at most 200 characters and two stars")
        self._folders = text.count("/")
        self._regex = re.compile("".join(map(self._part, re.split(r"(\{[^{}]*\}|\*)", text))), re.IGNORECASE | re.ASCII)

    def match(self, path: PurePath) -> NameFacts | None:
        found = self._regex.fullmatch("/".join(path.with_suffix("").parts[-1 - self._folders :]))
        if found is None:
            return None
        parts = found.groupdict()
        time_s = None
        if "time" in parts:
            try:
                time_s = datetime.strptime(parts["time"], self._time_format).replace(tzinfo=self._zone).timestamp()
            except (ValueError, re.error):
                return None
        return NameFacts(
            parts.get("profile"),
            int(parts["cycle"]) if "cycle" in parts else None,
            int(parts["number"]) if "number" in parts else None,
            parts["direction"][0].lower() != "f" if "direction" in parts else None,
            time_s,
        )

    def _part(self, part: str) -> str:
        if part == "*":
            return "[^/]*?"
        if not re.fullmatch(r"\{.*\}", part):
            return re.escape(part)
        name, _, spelling = part[1:-1].strip().partition(":")
        name = "profile" if name == "line" else name
        if name not in (*_FIELDS, "time") or name in self.fields:
            raise InputError(f"a name pattern may use each of {', '.join(_FIELDS)} and time once, but not {part}")
        self.fields.add(name)
        if name != "time":
            return f"(?P<{name}>{_FIELDS[name]})"
        self._time_format = spelling or self._time_format
        codes = set(re.findall("%(.?)", self._time_format))
        if not codes <= set(_TIME_CODES) or not codes & {"Y", "y"}:
            raise InputError(f"a time in a name needs a year, and may use only %{', %'.join(_TIME_CODES)}")
        pieces = re.split("(%.)", self._time_format)
        return f"(?P<time>{''.join(_TIME_CODES[p[1]] if p[:1] == '%' else re.escape(p) for p in pieces)})"
