"""Joins detections on neighbouring lines into branching structures (after Gormally 2011, and Guo 2014)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

from survey_model.base import Array, Floats

_PARALLEL = np.cos(np.radians(30))
_DEPTH_WEIGHT = 3.0  # pipes and flow paths wander less in depth than in plan


@dataclass(frozen=True)
class LineDetections:
    """A straight line's ends, (x, y), and its detections, (n, 3): x, y and depth."""

    start_m: Floats
    end_m: Floats
    points_m: Floats
    kinds: Array | None = None
    """A sign for each detection, such as its polarity, or 0 if unknown. Links between equal signs are preferred."""
    error_m: float = 0.015
    """The error of a detection's depth. The error along the line is half of it."""


@dataclass(frozen=True)
class DetectionLink:
    """Joins two detections, which are numbered through all lines in the order given."""

    first: int
    second: int
    kind: str
    """`next`, `bridged` over lines with no detection, `fork`, or `crossing` between lines of two directions."""


@dataclass(frozen=True)
class LinkingLimits:
    window_m: float | None = None
    """How far a branch may move from one line to the next. By default, 0.8 of the lines' spacing."""
    missed_lines: int = 1


def link(lines: list[LineDetections], limits: LinkingLimits) -> list[DetectionLink]:
    """Link one to one first, so that close parallel branches stay apart; then join the ends that run into another."""
    first = np.cumsum([0, *(len(line.points_m) for line in lines)])
    if first[-1] == 0:
        return []
    points = np.concatenate([line.points_m for line in lines])
    kinds = np.concatenate([np.zeros(len(line.points_m)) if line.kinds is None else line.kinds for line in lines])
    error_m = max(line.error_m for line in lines)
    groups = []
    for along, members in _by_direction(lines):
        across = np.array([-along[1], along[0]])
        places = np.array([(lines[i].start_m + lines[i].end_m) @ across / 2 for i in members])
        rows = [np.arange(first[members[i]], first[members[i] + 1]) for i in np.argsort(places, kind="stable")]
        local = np.column_stack([points[:, :2] @ along, points[:, 2]])
        groups.append(_ParallelLines(np.sort(places), rows, local, points[:, :2] @ across, kinds, limits, error_m))
    links = [found for group in groups for found in group.links]
    for group in groups:
        others = [i for other in groups if other is not group for row in other.rows for i in row]
        links += group.crossings(points, others)
    return links


def label(count: int, links: list[DetectionLink]) -> Array:
    """Return each detection's structure, numbered from 0 in order of first appearance."""
    ends = np.array([(item.first, item.second) for item in links], int).reshape(-1, 2)
    graph = sparse.coo_matrix((np.ones(len(ends)), ends.T), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1] if count else np.zeros(0, int)


def _by_direction(lines: list[LineDetections]) -> list[tuple[Floats, list[int]]]:
    groups: list[tuple[Floats, list[int]]] = []
    for i, line in enumerate(lines):
        length = np.linalg.norm(line.end_m - line.start_m)
        along = (line.end_m - line.start_m) / length if length else np.array([1.0, 0.0])
        for direction, members in groups:
            if abs(direction @ along) > _PARALLEL:
                members.append(i)
                break
        else:
            groups.append((along, [i]))
    return groups


class _ParallelLines:
    """Links the detections of parallel lines. `local` is each detection's position along the lines, and its depth."""

    def __init__(
        self,
        places: Floats,
        rows: list[Array],
        local: Floats,
        across: Floats,
        kinds: Array,
        limits: LinkingLimits,
        error_m: float,
    ) -> None:
        self.rows, self.limits, self.error_m = [row.tolist() for row in rows], limits, error_m
        self.local, self.across, self.kinds = local.tolist(), across.tolist(), kinds.tolist()
        gaps = np.diff(places)
        gaps = gaps[gaps > 1e-3]
        self.spacing = float(np.median(gaps)) if len(gaps) else 0.0
        self.window = limits.window_m or 0.8 * self.spacing
        self.row_of = {point: number for number, row in enumerate(self.rows) for point in row}
        self.neighbour: dict[int, dict[int, int]] = {-1: {}, 1: {}}
        """For each direction across the lines, the detection that follows each detection in its branch."""
        self.links: list[DetectionLink] = []
        if not self.spacing:
            return
        # A branch has no direction at first, so each pair of lines is matched again after its neighbouring pairs.
        gaps_in_turn = list(range(len(rows) - 1))
        for number in gaps_in_turn + gaps_in_turn[::-1] + gaps_in_turn:
            self._match(number, 1)
        for step, number in product(range(2, limits.missed_lines + 2), gaps_in_turn):
            if number + step < len(rows):
                self._match(number, step)
        for a, b in sorted(self.neighbour[1].items()):
            self.links.append(DetectionLink(a, b, "next" if self.row_of[b] - self.row_of[a] == 1 else "bridged"))
        for point, direction in product(self.row_of, (-1, 1)):
            if point not in self.neighbour[direction]:
                self._fork(point, direction)

    def crossings(self, points: Floats, others: list[int]) -> list[DetectionLink]:
        """Join detections on lines of another direction to the links of these lines that pass through them."""
        found = []
        for item in self.links if others else ():
            start, span = points[item.first], points[item.second] - points[item.first]
            share = np.clip((points[others] - start) @ span / max(span @ span, 1e-12), 0, 1)
            for k in np.flatnonzero(
                np.linalg.norm(start + np.outer(share, span) - points[others], axis=1) < self.window / 4
            ):
                found.append(DetectionLink(item.first if share[k] < 0.5 else item.second, others[k], "crossing"))
        return found

    def _match(self, number: int, step: int) -> None:
        """Pair the unlinked detections of a line with those `step` lines further. With step 1, old links are redone."""
        onward, back = self.neighbour[1], self.neighbour[-1]
        for point in self.rows[number] if step == 1 else ():
            back.pop(onward.pop(point, -1), None)
        tails = [point for point in self.rows[number] if point not in onward]
        heads = [point for point in self.rows[number + step] if point not in back]
        if tails and heads:
            # Leaving a detection alone costs 1, so two poor links never displace one good one.
            costs = np.minimum([[self._cost(a, b, step) for b in heads] for a in tails], 1)
            for i, j in zip(*optimize.linear_sum_assignment(costs), strict=True):
                if costs[i, j] < 1:
                    onward[tails[i]], back[heads[j]] = heads[j], tails[i]

    def _cost(self, tail: int, head: int, step: int) -> float:
        """Return a link's cost, which is under 1 if it is allowed. At a bend, the better extrapolation counts most."""
        lines_apart = max(1.0, abs(self.across[head] - self.across[tail]) / self.spacing)
        if lines_apart > self.limits.missed_lines + 2.5:
            return math.inf
        plain = self._distance(self.local[tail], head)
        misses = [
            miss
            for miss in (self._extrapolation_error(tail, 1, head), self._extrapolation_error(head, -1, tail))
            if miss is not None
        ]
        if misses:
            miss = 0.8 * min(*misses, plain + 0.1 * self.window) + 0.2 * max(misses)
            cost = miss / (self.window * (0.55 if step == 1 else 0.45))
        else:
            cost = plain / (self.window * (math.sqrt(lines_apart) if step == 1 else 0.5))
        tie_break = 0.05 * math.dist(self.local[tail], self.local[head]) / self.window / lines_apart
        return cost + tie_break + 0.15 * (self.kinds[tail] * self.kinds[head] < 0)

    def _distance(self, place: Sequence[float], point: int) -> float:
        """Return the distance that remains after the detections' own error is subtracted."""
        along, down = (abs(a - b) for a, b in zip(place, self.local[point], strict=True))
        return math.hypot(max(along - self.error_m / 2, 0), _DEPTH_WEIGHT * max(down - self.error_m, 0))

    def _extrapolation_error(self, end: int, direction: int, point: int) -> float | None:
        """Return the distance from the point to a branch's linear extrapolation, or None if the end has no branch."""
        behind = self.neighbour[-direction]
        earlier = behind.get(behind.get(end, end), behind.get(end, end))
        run = self.across[end] - self.across[earlier]
        if abs(run) < 1e-3:
            return None
        share = (self.across[point] - self.across[end]) / run
        return self._distance(
            [a + (a - b) * share for a, b in zip(self.local[end], self.local[earlier], strict=True)], point
        )

    def _fork(self, end: int, direction: int) -> None:
        """Join a loose end to a detection on a nearby line, if it runs into that detection's branch."""
        options = []
        for beyond in range(1, self.limits.missed_lines + 2):
            number = self.row_of[end] + direction * beyond
            for point in self.rows[number] if 0 <= number < len(self.rows) else ():
                sibling = self.neighbour[-direction].get(point)
                if sibling is None or (beyond > 1 and self.row_of[sibling] != self.row_of[end]):
                    continue
                apart, miss = self._distance(self.local[sibling], end), self._extrapolation_error(end, direction, point)
                # At a real fork the other branch bends away too. A separate branch that merely starts nearby doesn't
                # cause that bend.
                diverges = self._distance(self.local[end], point) < 0.8 * apart
                if miss is None and (bend := self._extrapolation_error(point, -direction, sibling)) is not None:
                    diverges &= beyond == 1 and bend > 0.15 * self.window
                gap = self._distance(self.local[end], point) if miss is None else miss
                reach = (0.8 if miss is None else 0.6) if diverges else 0.0 if miss is None else 0.3
                if gap < reach * self.window and gap < (0.8 if diverges else 0.5) * apart:
                    options.append((beyond, gap, point))
        if options:
            self.links.append(DetectionLink(min(options)[2], end, "fork"))
