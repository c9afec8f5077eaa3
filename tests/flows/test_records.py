"""A stored plan holds all that it takes to solve the same problem again."""

import json
from dataclasses import dataclass

import pytest

import batchline
from batchline.data_contracts.case import Case
from batchline.data_contracts.examples import EXAMPLES
from batchline.pipeline_model.problem.units import Rate, Unit, converted
from tests.flows.test_backfill import date, trip
from tests.support import append, bundled


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_case_comes_back_from_json_as_it_was(name):
    case = bundled(name)
    stored = Case.from_dict(json.loads(json.dumps(case.to_dict(whole=True), allow_nan=False)))
    assert (stored.longer_problem, stored.provenance) == (case.longer_problem, case.provenance)
    assert stored.to_dict(whole=True) == case.to_dict(whole=True)


def test_a_number_without_a_unit_cannot_be_scaled():
    @dataclass
    class Pump:
        rates: tuple[Rate, ...]

    @dataclass
    class Guess:
        rate: float

    assert converted(Pump((1.0, 2.0)), lambda unit, v: v * 2 * (unit == Unit.RATE)) == Pump((2, 4))
    with pytest.raises(TypeError, match="unit"):
        converted(Guess(1.0), lambda unit, value: value)


@pytest.mark.slow
def test_stored_days_are_solved_again_from_the_store_alone(example, db):
    folder = example("daily")
    append(folder / "pipeline.toml", 'batch_names = "{product:3}-{number}"')

    def planned(day, **options):
        case = batchline.load_case(folder, date(day))
        batchline.save_plan(plan := batchline.solve(case, db=db, tries=1500, **options), db)
        return plan

    plans = [planned(2), planned(3, scenarios=3)]
    trip(folder, 3, 0, 6)
    plans += [planned(3, at=12), planned(4, seed=3)]
    assert plans[1].summary["frozen_hours"] > 0
    for plan in plans:
        stored = batchline.load_plan(db, plan.plan_id)
        again = batchline.solve(stored.case, **stored.summary["options"])
        assert again.operations == plan.operations
        keys = ("total_cost", "carried_from", "frozen_hours", "fingerprint", "changes")
        assert [again.summary[key] for key in keys] == [plan.summary[key] for key in keys]
