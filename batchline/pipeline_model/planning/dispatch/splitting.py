"""Splits the stream that arrives at a station among its valves."""

from __future__ import annotations

from math import inf

from batchline.pipeline_model.planning.compiled import Table, clamp, compiled, inlined
from batchline.pipeline_model.planning.dispatch.pipeline import DUST, Segment, Valve

MARGIN = 1.15  # times the rate that would just finish a share, so that it seldom has to be raised
EVEN_MARGIN = 1.01  # the same where a station splits the stream evenly
BRISK = 0.05  # of the stream: a share that would be drawn more slowly is drawn sooner instead
PROMPTLY = 2.0  # times the rate that would just reach a minimum
MAIN_KEEPS = 0.5  # of its proportion of the stream

# What counts in choosing the valves to open, the weightiest first.
ALL_WANTED = 64  # the stream can go only where its batch is wanted
UNWANTED = -16  # a depot or a branch takes a batch that it does not want
WANTED = 8
STAYS_OPEN = 2
IN_TURN = 1


@inlined
def _is_in(chosen: int, segment: Segment, index: int) -> bool:
    return bool(chosen >> (index - segment.depot) & 1)


@inlined
def _score(valves: Table[Valve], segment: Segment, chosen: int) -> float:
    """Return how well a set of open valves suits the stream, or minus infinity if it cannot."""
    least = most = wanted_least = wanted_most = 0.0
    score = 0.0
    for index in range(segment.depot, segment.end_valve):
        valve = valves[index]
        if not _is_in(chosen, segment, index):
            if valve.must_flow:
                return -inf
            continue
        least += valve.least
        most += valve.most
        wanted_least += valve.wanted_least
        wanted_most += valve.wanted_most
        if valve.wanted_most > 0:
            score += WANTED
        elif index != segment.main:
            score += UNWANTED
        goes_first = (index == segment.main) == segment.draws_last
        score += IN_TURN * goes_first
        score += STAYS_OPEN * (valve.rate > 0 and (goes_first or index != segment.main))
    if not least - DUST <= segment.rate <= most + DUST:
        return -inf
    return score + ALL_WANTED * (wanted_least - DUST <= segment.rate <= wanted_most + DUST)


@compiled
def _best_set(valves: Table[Valve], segment: Segment, able: int) -> int:
    """Return the best set of open valves among those that are able, as bits. 0 if none will do."""
    best = 0
    best_score = -inf
    chosen = able
    while chosen:
        score = _score(valves, segment, chosen)
        if score > best_score:
            best = chosen
            best_score = score
        chosen = (chosen - 1) & able
    return best


@inlined
def choose_valves(valves: Table[Valve], segment: Segment) -> int:
    """Return the valves to open, as bits: all that are willing, if the stream allows."""
    willing = able = 0
    least = most = 0.0
    for index in range(segment.depot, segment.end_valve):
        valve = valves[index]
        bit = 1 << (index - segment.depot)
        if valve.most > 0:
            able |= bit
        if valve.wanted_most > 0:
            willing |= bit
            least += valve.wanted_least
            most += valve.wanted_most
    if least - DUST <= segment.rate <= most + DUST:
        return willing
    return _best_set(valves, segment, able)


@inlined
def _aim(valve: Valve, segment: Segment, index: int, shares_left: float) -> float:
    """Return the rate that a valve would like. One that is fast enough keeps the rate it has."""
    proportion = segment.rate * max(valve.share - valve.taken, 0.0) / shares_left
    if valve.pace < inf:
        return segment.rate
    if index == segment.main:
        return max(valve.ample, MAIN_KEEPS * proportion * (segment.draw_rate == 0))
    proportion = max(proportion, valve.hurry)
    if valve.stretch > 1:  # a slow valve pays its minimum early, while it can
        owed = valve.owed if valve.taken else valve.minimum
        proportion = max(proportion, PROMPTLY * segment.rate * owed / shares_left)
    if index == segment.depot and segment.draw_rate >= proportion:
        return segment.draw_rate
    if segment.splits_evenly:
        return max(EVEN_MARGIN * proportion, valve.ample)
    if valve.rate >= proportion:
        return valve.rate
    return max(MARGIN * proportion, BRISK * segment.rate, valve.ample)


@inlined
def _absorb(valve: Valve, rest: float, willingly: bool) -> float:
    """Move as much of a surplus or a lack into a valve as it can take, and return what is left."""
    before = valve.rate
    if before == 0 or abs(rest) <= DUST / 100:
        return rest
    if not willingly:
        valve.rate = clamp(before + rest, valve.least, valve.most)
    elif valve.wanted_most > 0:
        valve.rate = clamp(before + rest, valve.wanted_least, valve.wanted_most)
    return rest - (valve.rate - before)


@inlined
def _spread(valves: Table[Valve], segment: Segment, rest: float, willingly: bool) -> float:
    """Give a surplus to the main valve first, or take a lack from it last. Return what is left."""
    main = valves[segment.main]
    if rest > 0:
        rest = _absorb(main, rest, willingly)
    for index in range(segment.depot, segment.end_valve):
        if index != segment.main and (rest > 0 or valves[index].pace == inf):
            rest = _absorb(valves[index], rest, willingly)
    if rest < 0 and main.pace == inf:
        rest = _absorb(main, rest, willingly)
    return rest


@inlined
def set_rates(valves: Table[Valve], segment: Segment, chosen: int) -> None:
    """Give the chosen valves rates within their ranges that add up to the stream."""
    shares_left = DUST
    if chosen & (chosen - 1):
        for index in range(segment.depot, segment.end_valve):
            shares_left += max(valves[index].share - valves[index].taken, 0.0)
        shares_left = max(min(shares_left, segment.clean_end - segment.moved), DUST)
    rest = segment.rate
    for index in range(segment.depot, segment.end_valve):
        valve = valves[index]
        if not _is_in(chosen, segment, index):
            valve.rate = 0.0
        elif not chosen & (chosen - 1):
            valve.rate = segment.rate
        elif valve.wanted_most > 0:
            aim = _aim(valve, segment, index, shares_left)
            valve.rate = clamp(aim, valve.wanted_least, valve.wanted_most)
        else:
            valve.rate = valve.least
        rest -= valve.rate
    rest = _spread(valves, segment, rest, True)
    if abs(rest) > DUST / 100:
        rest = _spread(valves, segment, rest, False)
        for index in range(segment.depot, segment.end_valve):  # last, those that have to hurry
            rest = _absorb(valves[index], rest, False)


@inlined
def hours_to_event(valves: Table[Valve], segment: Segment) -> float:
    """Return how long a station can go on at its present rates."""
    hours = (segment.mark - segment.moved) / segment.rate
    clean = segment.clean_end - segment.moved
    for index in range(segment.depot, segment.end_valve):
        valve = valves[index]
        if valve.rate > 0:
            hours = min(hours, (valve.mark - valve.taken) / valve.rate)
        # A valve that falls behind has to hurry, or the others to stop, while it can still reach
        # its minimum.
        owed = valve.owed
        if valve.taken == 0 and valve.rate > 0 and valve.last_chance < inf:
            owed = valve.minimum
        if owed > 0 and valve.rate * clean < owed * segment.rate:
            stretch = valve.stretch if clean - owed * valve.stretch > DUST else 1.0
            spare = clean - owed * stretch
            if spare > DUST:
                hours = min(hours, spare / (segment.rate - stretch * valve.rate))
    return max(hours, 0.0)
