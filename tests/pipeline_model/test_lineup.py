from dataclasses import replace

import pytest

from batchline.pipeline_model.bounds import lineup, paths
from batchline.pipeline_model.indexed.line import Line
from batchline.pipeline_model.problem import Tank
from batchline.pipeline_model.solver.deadline import Deadline
from tests.pipeline_model.exhaustive import least_cost
from tests.pipeline_model.planted import planted
from tests.pipeline_model.random_lines import tiny_line
from tests.support import depot, line, order, seeds, source

ALL = "S:A:100 S:B:100 S:C:100"
SHORT = (source("S", 0), depot("M", 5), depot("E", 10))


def floors(problem):
    indexed = Line(problem, relaxed=True)
    lineups = (lineup.Lineup(indexed, depot) for depot in indexed.depots)
    return [one.least_cost(Deadline(), lineup.MOST_STATES)[0] for one in lineups]


def floor(problem):
    return max(floors(problem))


def taking_turns(room):
    """B must come before C, which arrives later. By then at most room + 2 of its 10 have come."""
    wanted = ("B", 2, 1), ("B", 3, 2), ("C", 5, 2), ("B", 5, 4)
    demand = [order("M", p, volume, due, late_cost=9) for p, volume, due in wanted]
    tanks = (Tank("M", "B", 0, 0, room), Tank("M", "C", 0, 0, 5))
    return line(SHORT, "a:10", "S:B:100 S:C:100:1", demand, tanks=tanks)


def test_a_product_must_come_twice_when_its_tank_cannot_hold_both_orders():
    assert floor(taking_turns(room=10)) == pytest.approx(2 * 7)
    assert floor(taking_turns(room=5)) == pytest.approx(3 * 7)


def test_a_search_cut_short_gives_a_lower_floor(monkeypatch):
    monkeypatch.setattr(lineup, "MOST_STATES", 2)
    assert 0 < floor(taking_turns(room=5)) < 3 * 7


def test_dropping_dominated_line_ups_changes_no_floor(monkeypatch):
    def admits_any_new(front, outlooks):
        seen = vars(front).setdefault("seen", set())
        return outlooks not in seen and not seen.add(outlooks)

    problems = [planted(seed)[0] for seed in range(30)]
    found = [value for problem in problems for value in floors(problem)]
    monkeypatch.setattr(paths._Front, "admits", admits_any_new)
    assert found == pytest.approx([value for problem in problems for value in floors(problem)])
    assert sum(value > 0 for value in found) > 10


def test_a_forbidden_pair_needs_its_buffer_unless_staying_short_is_cheaper():
    def wanting(volume):
        return line(SHORT, "a:10", ALL, [order("E", "C", volume)], forbidden=("AC",))

    assert floor(wanting(5)) == pytest.approx(2 * 7)
    assert floor(wanting(0.1)) == pytest.approx(10)


def test_an_opening_batch_stays_in_the_line_up_unless_a_depot_can_take_all_of_it():
    # C may follow A but not B. M sees B, a buffer of A, and C. If B is gone there, E sees less.
    def with_room(room):
        tanks, demand = (Tank("M", "B", 0, 0, room),), [order("E", "C", 5)]
        return line(SHORT, "b:4 a:6", ALL, demand, forbidden=("BC",), tanks=tanks)

    assert floors(with_room(4)) == pytest.approx([2 * 7, 7])
    assert floors(with_room(3)) == pytest.approx([2 * 7, 2 * 7])


def test_depots_share_the_stock():
    demand = [order("M", "A", 30), order("E", "A", 30, backorder_cost=50)]
    assert floor(line(SHORT, "a:10", "S:A:40", demand)) == pytest.approx(10 * 50)


def test_the_floor_is_never_above_the_optimum_of_an_exhaustive_search():
    met = 0
    for seed in seeds(10):
        problem = tiny_line(seed)
        free = tuple(replace(row, cost=0.0) for row in problem.pumping_costs)
        best = least_cost(replace(problem, pumping_costs=free)) - problem.inherited_cost
        assert floor(problem) <= best + 1e-6, seed
        met += best > 0 and floor(problem) == pytest.approx(best)
    assert met >= 2
