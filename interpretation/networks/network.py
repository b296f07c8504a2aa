"""Detections on the lines of one cycle, linked into structures and relabelled as further lines arrive."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geophysics.diffractions import linking
from survey_model.base import Floats
from survey_model.results import Result, Table

LINK_COLUMNS = {
    "kind": "`next`, `bridged` over a line with no detection, `fork`, or `crossing` between lines of two directions",
    "from_profile": "The line at the link's start",
    "to_profile": "The line at the link's end",
    **{
        f"{end}_{name}_m": f"The {name} of the link's `{end}` end"
        for end in ("from", "to")
        for name in ("x", "y", "depth")
    },
}
STRUCTURE_COLUMNS = {
    "detections": "The number of detections",
    "lines": "The number of lines that it crosses",
    "forks": "The number of forks",
    "length_m": "The total length of its links",
    "shallowest_m": "The depth of its shallowest detection",
    "deepest_m": "The depth of its deepest detection",
}


@dataclass(frozen=True)
class NetworkTables:
    """A method's tables, and its names for the columns of depth and of the structure's label."""

    detections: Table
    links: Table
    structures: Table
    depth: str
    label: str


class Network:
    """Links one cycle's detections, which are rows with `x_m`, `y_m`, a depth and `flags`.

    A detection flagged `weak` is reported only if its branch crosses three or more lines and has a clear detection.
    """

    def __init__(
        self, schema: NetworkTables, linking_limits: linking.LinkingLimits, state: dict[str, Any] | None = None
    ) -> None:
        self.schema, self.linking_limits = schema, linking_limits
        self.cycle: int = state["cycle"] if state else -1
        self.lines: dict[str, dict[str, Any]] = state["lines"] if state else {}

    def state(self) -> dict[str, Any]:
        return {"cycle": self.cycle, "lines": self.lines}

    def add(
        self, cycle: int, profile: str, places_m: Floats, wavelength_m: float, rows: list[dict[str, Any]]
    ) -> list[Result]:
        """Take a line, with its traces' (x, y). Return its rows, those of lines whose labels changed, and the links."""
        if cycle != self.cycle:
            self.cycle, self.lines = cycle, {}
        self.lines[profile] = {"ends_m": places_m[[0, -1]], "error_m": wavelength_m / 7, "rows": rows, "labels": None}
        every = [(name, row) for name, line in self.lines.items() for row in line["rows"]]
        weak = np.array(["weak" in row["flags"].split(";") for _, row in every], bool)
        groups = linking.label(len(every), [item for item in self._link(every) if item.kind != "fork"])
        clear, size = np.bincount(groups, ~weak)[groups], np.bincount(groups)[groups]
        supported = (clear >= 1) & (size >= 3)
        chosen = np.flatnonzero(~weak | supported).tolist()
        kept = [every[i] for i in chosen]
        links = self._link(kept)
        labels = [f"S{number + 1}" for number in linking.label(len(kept), links)]
        label_of = dict(zip(chosen, labels, strict=True))

        results = []
        for name, line in self.lines.items():
            own = [label_of.get(i) for i, (owner, _) in enumerate(every) if owner == name]
            if own != line["labels"]:
                line["labels"] = own
                results.append(self._result(self.schema.detections, name, self.detections(name)))
        link_rows = [self._link_row(item, kept, labels[item.first]) for item in links]
        structures = [self._structure_row(label, link_rows) for label in dict.fromkeys(labels)]
        return [
            *results,
            self._result(self.schema.links, "", link_rows),
            self._result(self.schema.structures, "", structures),
        ]

    def detections(self, profile: str | None = None) -> list[dict[str, Any]]:
        """Return the rows that are reported, of one line or of all."""
        return [
            row | {"profile": name, self.schema.label: label}
            for name, line in self.lines.items()
            if profile in (None, name)
            for row, label in zip(line["rows"], line["labels"], strict=True)
            if label
        ]

    def _link(self, rows: list[tuple[str, dict[str, Any]]]) -> list[linking.DetectionLink]:
        lines = []
        for name, line in self.lines.items():
            own = [row for owner, row in rows if owner == name]
            points = np.array([self._place(row) for row in own]).reshape(-1, 3)
            kinds = np.array([1 if row.get("fill") else -1 for row in own])
            lines.append(linking.LineDetections(line["ends_m"][0], line["ends_m"][1], points, kinds, line["error_m"]))
        return linking.link(lines, self.linking_limits)

    def _place(self, row: dict[str, Any]) -> tuple[float, float, float]:
        return row["x_m"], row["y_m"], row[self.schema.depth]

    def _link_row(
        self, item: linking.DetectionLink, rows: list[tuple[str, dict[str, Any]]], label: str
    ) -> dict[str, Any]:
        link: dict[str, Any] = {self.schema.label: label, "kind": item.kind}
        for end, (profile, row) in (("from", rows[item.first]), ("to", rows[item.second])):
            link[f"{end}_profile"] = profile
            link |= dict(zip((f"{end}_x_m", f"{end}_y_m", f"{end}_depth_m"), self._place(row), strict=True))
        return link

    def _structure_row(self, label: str, links: list[dict[str, Any]]) -> dict[str, Any]:
        rows = [row for row in self.detections() if row[self.schema.label] == label]
        links = [link for link in links if link[self.schema.label] == label]
        return {
            self.schema.label: label,
            "detections": len(rows),
            "lines": len({row["profile"] for row in rows}),
            "forks": sum(link["kind"] == "fork" for link in links),
            "length_m": float(
                sum(np.linalg.norm(np.diff(link_ends(link))) for link in links if link["kind"] != "crossing")
            ),
            "shallowest_m": min(row[self.schema.depth] for row in rows),
            "deepest_m": max(row[self.schema.depth] for row in rows),
        }

    def _result(self, table: Table, profile: str, rows: list[dict[str, Any]]) -> Result:
        return Result(table.name, self.cycle, profile, {name: [row[name] for row in rows] for name in table.columns})


def link_ends(link: dict[str, Any]) -> Floats:
    """Return a link's x, y and depth as rows, with a column for each end."""
    return np.array([[link[f"{end}_{name}_m"] for end in ("from", "to")] for name in ("x", "y", "depth")])
