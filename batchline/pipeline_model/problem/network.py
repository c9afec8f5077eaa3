"""The lines as trees of stations and segments. Each tree starts at an origin.

Stations are numbered so that each comes after the one upstream of it. Every station but an origin
has one inlet, so in the first tree segment n is the one that ends at station n + 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, pairwise

from batchline.pipeline_model.problem.rows import Branch, Station


@dataclass(frozen=True)
class Segment:
    """The pipe between two neighbouring stations."""

    number: int
    upstream: int
    downstream: int
    line: str | None
    start: float  # its position along its line
    volume: float
    min_flow: float
    max_flow: float
    is_diversion: bool  # it is a branch's first


def _segments(stations: Sequence[Station], branches: Sequence[Branch]) -> Iterator[Segment]:
    """Yield one into each station but an origin. A branch's first one leaves its junction."""
    number = {station.name: n for n, station in enumerate(stations)}
    branch: dict[str | None, Branch] = {row.line: row for row in branches}
    numbers = count()
    for n, (before, station) in enumerate(pairwise(stations)):
        is_diversion = station.line != before.line
        limits: list[Station | Branch] = [before]
        upstream = n
        start = before.position
        if is_diversion:
            junction = branch[station.line].junction
            if junction is None:
                continue
            limits = [branch[station.line]]
            upstream = number[junction]
            start = 0.0
        elif station.line and not start:
            limits.append(branch[station.line])
        yield Segment(
            number=next(numbers),
            upstream=upstream,
            downstream=n + 1,
            line=station.line,
            start=start,
            volume=station.position - start,
            min_flow=max(row.min_flow for row in limits),
            max_flow=min(row.max_flow for row in limits),
            is_diversion=is_diversion,
        )


class Network:
    """Answers what lies upstream and downstream of what."""

    def __init__(self, stations: Sequence[Station], branches: Sequence[Branch]) -> None:
        self.stations = stations
        self.segments = segments = tuple(_segments(stations, branches))
        self.lines = tuple(dict.fromkeys(station.line for station in stations))
        self._outlets = [
            tuple(segment for segment in segments if segment.upstream == n)
            for n in range(len(stations))
        ]
        self._paths: list[tuple[Segment, ...]] = [()] * len(stations)
        for segment in segments:
            self._paths[segment.downstream] = (*self._paths[segment.upstream], segment)
        self.origins = [n for n, path in enumerate(self._paths) if not path]

    @property
    def trees(self) -> list[range]:
        """Return the stations of each tree."""
        return [range(*ends) for ends in pairwise([*self.origins, len(self.stations)])]

    def inlet(self, station: int) -> Segment:
        """Return the segment that ends at any station but an origin."""
        return self._paths[station][-1]

    def outlets(self, station: int) -> tuple[Segment, ...]:
        """Return the segment along the station's own line, if any, and then its branches."""
        return self._outlets[station]

    def onward(self, station: int) -> Segment | None:
        """Return the segment that leaves the station along its own line."""
        return next((s for s in self._outlets[station] if not s.is_diversion), None)

    def outlet(self, station: int, line: str | None) -> Segment | None:
        """Return the station's branch of that name, or for any other name its own line."""
        diversions = (s for s in self._outlets[station] if s.is_diversion and s.line == line)
        return next(diversions, self.onward(station))

    def feeder(self, segment: Segment) -> Segment | None:
        """Return the segment just upstream."""
        path = self._paths[segment.upstream]
        return path[-1] if path else None

    def path_to(self, station: int) -> tuple[Segment, ...]:
        """Return the segments from its origin to the station."""
        return self._paths[station]

    def beyond(self, segment: Segment) -> list[int]:
        """Return the stations that are fed through the segment, its own end first."""
        return [n for n, path in enumerate(self._paths) if segment in path]

    def along(self, line: str | None) -> list[Segment]:
        """Return a line's segments, downstream."""
        return [segment for segment in self.segments if segment.line == line]

    def length(self, line: str | None) -> float:
        """Return the volume of one line."""
        return self.stations[self.along(line)[-1].downstream].position

    def is_end(self, station: int) -> bool:
        """Return whether the station is the last of its line."""
        return self.onward(station) is None
