"""Demand scenarios for a case, drawn at random or read from a table."""

from __future__ import annotations

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import InputError
from batchline.data_contracts.inputs.side_tables import read_scenarios
from batchline.data_contracts.places import place
from batchline.pipeline_model.replay.stress import Scenarios, draw_scenarios

MOST_SCENARIOS = 100_000


def scenarios_for(case: Case, given: str, spread: float, seed: int, purpose: str) -> Scenarios:
    """Return the scenarios. `given` is how many to draw, or the path of a table of them."""
    if not given.isdecimal():
        return read_scenarios(place(given), case)
    if not 1 <= int(given) <= MOST_SCENARIOS or not 0 <= spread <= 1:
        remedy = f"Draw 1 to {MOST_SCENARIOS:,}, with a spread from 0 to 1: 0.15 is 15%."
        raise InputError.about("--scenarios", "The number or the spread is out of range.", remedy)
    return draw_scenarios(case.problem, int(given), spread, seed, purpose)


def hedged(case: Case, scenarios: str | None, spread: float, seed: int) -> Case:
    """Return the case with scenarios to hedge over, if any are asked for."""
    if scenarios is None:
        return case
    return case.with_problem(scenarios=scenarios_for(case, scenarios, spread, seed, "hedge"))
