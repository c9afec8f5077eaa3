"""The sentences and figures that the page, the terminal and the artifacts share."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from math import ceil, floor
from operator import mul
from typing import Any

from batchline.data_contracts.outputs.holding import why_held
from batchline.data_contracts.summary import (
    BrokenRule,
    Change,
    CheckSummary,
    SimulationSummary,
    Summary,
)

COSTS = {
    "pumping_cost": "Pumping",
    "energy_cost": "Energy",
    "interface_cost": "Interfaces",
    "backorder_cost": "Backorders",
    "lateness_cost": "Lateness",
    "work_cost": "Work at valves and pumps",
    "overflow_cost": "Overflow at sources",
    "lifting_cost": "Late liftings",
    "end_stock_cost": "End stocks",
    "safety_cost": "Below safety stocks",
    "surplus_cost": "Surplus at depots",
}
AIMS = {
    "after_horizon": "what comes after the horizon",
    "margins": "tank margins",
    "control_room": "the control room's work",
    "missed_orders": "putting the orders first",
}
WIDE_GAP = 0.05  # a wider gap mostly means a weak bound, and says little of the plan
_RARE_COSTS = COSTS.keys() - {"pumping_cost", "interface_cost", "backorder_cost", "lateness_cost"}
_TASKS = {"interface": "interface arrives", "rate": "change rate"}
_STOPS = {
    "time_limit": " The search stopped at its time limit.",
    "interrupted": " The search was interrupted: this is the best plan so far.",
    "failed": " The search failed: this is the best plan that it had found.",
}


def amount(value: float | None) -> str:
    """Return a figure as text: whole from 1,000 up, and with two decimals at most below."""
    if value is None or value != value:
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}".rstrip("0").rstrip(".")


def product(name: str, segregated: str | None) -> str:
    """Return a product as text, with the name of the segregated batch if a row is for one."""
    return f"{name} ({segregated})" if segregated else name


def rounded(value: float) -> float:
    """Return a figure as an operator writes it: whole from 100 up, and three digits below."""
    return float(round(value, 0)) if abs(value) >= 100 else float(f"{value:.3g}")


def cell(value: Any) -> str:
    """Return a table's cell as text."""
    if value is None or value != value:
        return ""
    if isinstance(value, dt.datetime):
        return moment(value)
    return value if isinstance(value, str) else f"{value:,.12g}"


def moment(time: dt.datetime) -> str:
    """Return a time as text, to the nearest minute."""
    return "" if time != time else f"{time + dt.timedelta(seconds=30):%a %d %b %H:%M}"


def task(action: str, line: str | None) -> str:
    """Return what a station does."""
    action = _TASKS.get(action, action)
    return f"{action} to {line}" if isinstance(line, str) else action


def place(violation: BrokenRule) -> str:
    """Return where a rule is broken. A line that does not balance only shows that at its end."""
    is_whole_line = violation.check == "balance"
    return f"the line to {violation.station}" if is_whole_line else violation.station


def breach(violation: BrokenRule) -> str:
    """Return how a rule is broken."""
    hint = ": a row may be missing, or have the wrong volume, at any station"
    return violation.message + (hint if violation.check == "balance" else "")


def breach_size(violation: BrokenRule, unit: str) -> str:
    """Return by how much a rule is broken."""
    return f"{amount(violation.amount)} {unit}" if violation.amount else ""


def change(row: Change) -> str:
    """Return all that differs about one batch at one station."""
    said = [row.change] if row.change in ("added", "dropped", "resized") else []
    for verb, hours in (("starts", row.shift_hours), ("ends", row.end_shift_hours)):
        if hours and abs(hours) >= 0.25:
            said.append(
                f"{verb} {amount(round(abs(hours), 1))} h {'later' if hours > 0 else 'earlier'}"
            )
    if (pause := row.pause_hours or 0.0) >= 1:
        said.append(f"stands for {amount(round(pause, 1))} h more")
    return ", ".join(said)


def verdict(summary: CheckSummary) -> str:
    """Return how much of the demand is missed, and whether anything is lifted late."""
    lifted_late = " Some product is lifted after its lift_by." if summary.lifting_cost else ""
    return _on_demand(summary) + lifted_late


def _on_demand(summary: CheckSummary) -> str:
    unit = summary.volume_unit
    short = summary.backorder_volume
    late = summary.late_volume
    if not (short or late):
        is_empty = summary.ordered_volume == 0
        return "Nothing is ordered." if is_empty else "All demand is met on time."
    text = f"All demand is met, but up to {amount(late)} {unit} is late."
    if short:
        text = f"{amount(short)} {unit} is short at the end of the plan."
    if share := summary.missed_share:
        shown = f"{share:.1%}" if share >= 0.001 else "Under 0.1%"
        text += f" {shown} of the orders are short or late."
    return text


def blame(summary: Summary) -> str:
    """Return whether the line or the search is the cause of what is missed."""
    rows = summary.shortfalls
    if not rows or summary.stopped == "given":
        return ""
    owed = [max(row.short, row.late) for row in rows]
    shares = [row.proven_share for row in rows]
    if min(shares) == 1:
        return "The case's limits and costs are the cause. `batchline why` ranks the limits."
    proven = sum(map(mul, owed, shares)) / sum(owed)
    text = f"A cause in the case is proven for {floor(100 * proven)}% of it."
    text = text if proven else "No cause in the case is proven."
    if any(row.reason == "time_limit" for row in rows):
        return f"{text} The search ran out of time, and a longer one may serve more."
    return f"{text} `batchline why` tries which limits matter."


def _meters(summary: Summary) -> str:
    if not (rows := summary.meter_differences):
        return ""
    worst = max(rows, key=lambda row: abs(row.reconciled - row.metered))
    return (
        f"{len(rows):,} metered volume(s) were changed so that the line balances. The largest "
        f"change is at {worst.station}, from {amount(worst.metered)} "
        f"to {amount(worst.reconciled)} {summary.volume_unit}."
    )


def held(summary: Summary) -> str:
    """Return why a plan is held, if it is."""
    return f"This plan is held, as {why_held(summary)}." if summary.is_held else ""


def headlines(summary: Summary) -> list[str]:
    """Return the sentences that a reader needs first."""
    sentences = [
        held(summary),
        verdict(summary),
        blame(summary),
        outcome(summary),
        _meters(summary),
    ]
    return [*filter(None, sentences), *summary.cautions]


def _has_wide_gap(summary: Summary) -> bool:
    return summary.stopped != "given" and summary.gap > WIDE_GAP


def outcome(summary: Summary) -> str:
    """Return how the search ended, and what it has proven if the gap is small enough to matter."""
    if summary.stopped == "given":
        return "This schedule was replayed as it stands, so it has no bound."
    proven = "" if _has_wide_gap(summary) else _proof(summary)
    kept = " It is what is left of the earlier plan." if summary.kept_earlier_plan else ""
    return f"{proven}{_STOPS.get(summary.stopped, '')}{kept}".strip()


def cost_notes(summary: Summary) -> list[str]:
    """Return what belongs below the costs: what else the search has minded, and any weak bound."""
    notes = []
    parts = summary.objective_parts
    if minded := [f"{text} ({amount(parts[key])})" for key, text in AIMS.items() if parts.get(key)]:
        notes.append(
            f"Besides this cost, the search weighed {', '.join(minded)}. Nobody pays those sums."
        )
    if _has_wide_gap(summary):
        notes.append(f"{_proof(summary)} Such a bound is often far below the best plan's cost.")
    return notes


def _proof(summary: Summary) -> str:
    """Return what is proven of the cost, and under which assumption."""
    bound = amount(summary.lower_bound)
    if _has_wide_gap(summary):
        text = f"No plan can cost less than {bound}"
    elif summary.gap:
        within = ceil(summary.gap * 1e4) / 1e4  # rounding down would claim too much
        text = f"Proven within {within:.2%} of optimal: no plan costs less than {bound}"
    else:
        text = "Proven optimal"
    if summary.scenarios:
        mean = amount(summary.expected_cost)
        text += f", in mean cost over {summary.scenarios} scenarios ({mean})"
    if summary.look_ahead_cost is not None:
        text += f", with the look-ahead (where this one costs {amount(summary.look_ahead_cost)})"
    if summary.batch_limit_bound is not None:
        least = amount(summary.batch_limit_bound)
        text += f". Given {summary.batch_limit}, none costs less than {least}"
    elif summary.batch_limit:  # then `lower_bound` itself assumes it
        text += f", given {summary.batch_limit}"
    return f"{text}."


def cost_table(summary: CheckSummary) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """Return a header and rows of costs. A simulation has those of its fixed schedule beside it.

    Rare costs show only if they are paid.
    """
    against = summary.against if isinstance(summary, SimulationSummary) else None
    given = [dict(summary), against] if against else [dict(summary)]
    currency = f" ({summary.currency})" if summary.currency else ""
    labels = {**COSTS, "total_cost": f"Total{currency}"}
    labels["interface_cost"] += f" ({amount(summary.inherited_interface_cost)} inherited)"
    rows = [
        (label, *(amount(costs.get(key)) for costs in given))
        for key, label in labels.items()
        if key not in _RARE_COSTS or any(costs.get(key) for costs in given)
    ]
    return ("", ">Batchline", ">Yours") if against else ("", ">"), rows


def cost_lines(summary: CheckSummary) -> list[tuple[str, ...]]:
    """Return each cost with its label."""
    return cost_table(summary)[1]


def handling(summary: Summary) -> str:
    """Return how much work the plan is for the control room."""
    names = ("deliveries", "restarts", "pump_starts", "pump_stops", "rate_changes", "valve_changes")
    counts = ", ".join(f"{name.replace('_', ' ')} {getattr(summary, name):,}" for name in names)
    mixed = summary.transmix_volume
    return f"{counts.capitalize()}." + (
        f" Transmix {amount(mixed)} {summary.volume_unit}." if mixed else ""
    )


def changes(summary: Summary) -> str:
    """Return what differs from the plan before, if there was one."""
    if not (found := summary.changes):
        return ""
    if not (found.batches or found.deliveries):
        return "Nothing has changed since the plan before."
    counts = (Counter(row.change for row in rows) for rows in (found.batches, found.deliveries))
    batches, deliveries = (
        ", ".join(f"{n} {change}" for change, n in c.items()) or "as before" for c in counts
    )
    hours = amount(min(found.hours, 72))
    return (
        f"Since the plan before, {found.moved:.1%} of the next {hours} hours' volume has moved. "
        f"Batches: {batches}. Deliveries: {deliveries}."
    )


def simulated(summary: Summary) -> str:
    """Return how a simulation went, if this is one."""
    if not isinstance(summary, SimulationSummary):
        return ""
    days = len(summary.days)
    moved = summary.moved
    text = f"Over {days} daily plans, {moved:.1%} of the next three days' volume moved."
    if against := summary.against:
        text += " " + saving(against["like_for_like"], "Batchline", "the fixed schedule")
        text += "" if against["valid"] else " That schedule breaks a rule."
        if rival := against["dispatched"]:
            text += " " + saving(rival["like_for_like"], "It", "the same run on the real stocks")
    return text


def like_for_like_rows(fair: Mapping[str, Any], sides: str) -> list[tuple[str, ...]]:
    """Return each side's volumes and its cost for each unit, in the order of `sides`."""
    labels = {
        "pumped_volume": "Pumped",
        "closing_stock": "Closing stocks",
        "cost_per_unit": "Running cost for each unit",
    }
    return [(label, *(amount(fair[side][key]) for side in sides)) for key, label in labels.items()]


def saving(fair: Mapping[str, Any], ours: str, theirs: str) -> str:
    """Return what one schedule saves on another, like for like."""
    parts = ", ".join(f"{name} {amount(part)}" for name, part in fair["parts"].items())
    verb = "saves {} on" if fair["saving"] >= 0 else "costs {} more than"
    figure = f"{amount(abs(fair['saving']))} ({abs(fair['share']):.1%})"
    return f"{ours} {verb.format(figure)} {theirs}, with closing stocks valued. Savings: {parts}."


def list_left(summary: Summary) -> str:
    """Return what remains of the planner's own sequence, if anything."""
    rows = [f"{row.product} {amount(row.volume)}".strip() for row in summary.fixed_batches_left]
    return f"Left of the fixed batches: {'; '.join(rows)}." if rows else ""
