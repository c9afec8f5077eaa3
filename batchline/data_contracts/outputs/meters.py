"""Sets a case's `actuals` against its line, and refuses those that no meter error explains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from batchline.data_contracts.case import Case
from batchline.data_contracts.findings import Finding, InputError
from batchline.data_contracts.inheritance import MeterDifference
from batchline.pipeline_model.problem import Problem
from batchline.pipeline_model.problem.operations import Operation, shifted, window
from batchline.pipeline_model.replay.actuals import carried_out

METER_ERROR = 0.02  # of a row's volume
POSITION_ERROR = 0.002  # of the line's volume: an interface may be so far from its reckoned place


@dataclass(frozen=True)
class Reconciled:
    """What was carried out up to some hour, and how the meters differ from that."""

    operations: tuple[Operation, ...]
    differences: tuple[MeterDifference, ...] = ()
    metered_until: float = 0.0  # the hour at which the meters end, or 0 if there are none


def reconcile(
    case: Case, problem: Problem, planned: Sequence[Operation], offset: float, until: float
) -> Reconciled:
    """Move a problem's line on by its plan and the case's actuals, which start `offset` later."""
    rows = []
    metered = []
    for row, op in zip(case.provenance.actual_rows, shifted(case.actuals, offset), strict=True):
        for part in window([op], 0.0, until):
            rows.append(row)
            metered.append(part)
    done = carried_out(problem, planned, metered, until, f"A{case.date:%y%m%d}-")
    differences = []
    problems = []
    unit = case.settings.volume_unit
    for (file, number), op, volume in zip(rows, metered, done.explained, strict=True):
        difference = 0.0 if op.action == "divert" else volume - op.volume
        if abs(difference) > METER_ERROR * op.volume + POSITION_ERROR * problem.line_volume:
            what = (
                f"{op.station} metered {op.volume:,.6g} {unit} of {op.product}, but the other "
                f"meters and the line fill bear out {volume:,.6g}. That is more than meter error."
            )
            remedy = "Correct the row, or add the movement that is missing."
            problems.append(Finding(file, number, "volume", None, what, remedy))
        elif abs(difference) > problem.tolerance:
            differences.append(
                MeterDifference(
                    row=number,
                    station=op.station,
                    action=op.action,
                    product=op.product,
                    metered=op.volume,
                    reconciled=volume,
                )
            )
    if problems:
        raise InputError(problems)
    metered_until = max((op.end_hour for op in metered), default=0.0)
    return Reconciled(done.operations, tuple(differences), metered_until)
