"""Carries the line from one day's plan to the next day's start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import accumulate
from math import inf, log10

from batchline.pipeline_model.operations import Operation, window
from batchline.pipeline_model.problem import OpeningBatch, Problem
from batchline.pipeline_model.replay import replay


@dataclass(frozen=True)
class Drift:
    batch: str
    product: str
    forecast_volume: float
    measured_volume: float
    position_drift: float | None


def linefill_at(
    problem: Problem, operations: Sequence[Operation], hour: float
) -> tuple[OpeningBatch, ...]:
    """The line at any hour, with what each batch still owes to min_batch and max_batch."""
    done = window(operations, 0.0, hour)
    replayed, opening = replay(problem, done), {batch.name: batch for batch in problem.linefill}
    batches: list[OpeningBatch] = []
    digits = 9 - int(log10(problem.line_volume))  # below this there is only solver noise
    spare = 0.0  # dust from rounding goes to the next batch
    for stretch in replayed.slot_linefills[-1]:
        length = round(stretch.end_position, digits) - round(stretch.start_position, digits)
        name, volume = stretch.batch, spare + length
        spare = volume if volume <= problem.tolerance else 0.0
        if spare:
            continue
        product, before = problem.product[replayed.products[name]], opening.get(name)
        held_to = product.min_batch if before is None else max(before.held_to, before.volume)
        if name == problem.linefill[0].name and before:
            held_to = max(held_to, problem.opening_minimum(before, 0))
        held_to = min(held_to, product.min_batch)
        injected = sum(op.volume for op in done if op.batch == name and op.action == "inject")
        injected += before.injected if before else 0.0
        batches.append(
            OpeningBatch(
                name,
                product.name,
                float(f"{volume:.12g}"),
                held_to if held_to > volume else 0.0,
                injected if product.max_batch < inf else 0.0,
            )
        )
    batches[-1] = replace(batches[-1], volume=batches[-1].volume + spare)
    return tuple(batches)


def matched(
    measured: Sequence[OpeningBatch], forecast: Sequence[OpeningBatch], *, rename: bool
) -> tuple[OpeningBatch, ...]:
    """The measured line fill, with the forecast batches' history, and if asked their names."""
    twins = {
        i: f
        for i, m in enumerate(measured)
        for f in forecast
        if (f.name, f.product) == (m.name, m.product)
    }
    if rename:
        alike = SequenceMatcher(
            None, [b.product for b in measured], [b.product for b in forecast], False
        )
        twins = {
            i + n: forecast[j + n]
            for i, j, size in alike.get_matching_blocks()
            for n in range(size)
        }
    taken = {batch.name for batch in forecast}
    result = []
    for i, batch in enumerate(measured):
        if i in twins:
            batch = replace(twins[i], volume=batch.volume)
        while rename and i not in twins and batch.name in taken:
            batch = replace(batch, name=f"{batch.name}m")
        result.append(batch)
    return tuple(result)


def drift(
    measured: Sequence[OpeningBatch], forecast: Sequence[OpeningBatch], tolerance: float
) -> list[Drift]:
    """Nothing if the two agree."""

    def located(batches: Sequence[OpeningBatch]) -> dict[tuple[str, str], tuple[float, float]]:
        fronts = accumulate(batch.volume for batch in batches)
        return {
            (b.name, b.product): (b.volume, front) for b, front in zip(batches, fronts, strict=True)
        }

    found, expected = located(measured), located(forecast)
    drifts = [
        Drift(
            *key,
            expected[key][0] if key in expected else 0.0,
            found[key][0] if key in found else 0.0,
            found[key][1] - expected[key][1] if key in found and key in expected else None,
        )
        for key in {**found, **expected}
    ]
    return (
        drifts
        if any(abs(d.measured_volume - d.forecast_volume) > tolerance for d in drifts)
        else []
    )
