"""The sentences and figures that the page, the terminal and the artifacts share."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from math import ceil
from typing import Any

Summary = Mapping[str, Any]
_STOPS = {
    "time_limit": " The search stopped at its time limit.",
    "interrupted": " The search was interrupted: this is the best plan so far.",
}


def amount(value: float | None) -> str:
    """Whole numbers from 1,000 up, and two decimals at most below."""
    if value is None or value != value:
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.2f}".rstrip("0").rstrip(".")


def moment(time: dt.datetime) -> str:
    return "" if time != time else f"{time + dt.timedelta(seconds=30):%a %d %b %H:%M}"


def verdict(summary: Summary) -> str:
    unit = summary["volume_unit"]
    if summary["backorder_volume"]:
        return f"{amount(summary['backorder_volume'])} {unit} is short at the end of the plan."
    if summary["late_volume"]:
        return f"All demand is met, but up to {amount(summary['late_volume'])} {unit} is late."
    return "All demand is met on time."


def proof(summary: Summary) -> str:
    if summary["gap"]:
        bound = amount(summary["lower_bound"])
        within = ceil(summary["gap"] * 1e4) / 1e4  # rounding down would claim too much
        text = f"Proven within {within:.2%} of optimal: no plan costs less than {bound}"
    else:
        text = "Proven optimal"
    if summary["scenarios"]:
        mean = amount(summary["expected_cost"])
        text += f", in mean cost over {summary['scenarios']} scenarios ({mean})"
    if summary["batch_limit"]:
        text += f", given {summary['batch_limit']}"
    kept = " It is what is left of the earlier plan." if summary["kept_earlier_plan"] else ""
    return f"{text}.{_STOPS.get(summary['stopped'], '')}{kept}"


def cost_lines(summary: Summary) -> list[tuple[str, str]]:
    inherited = amount(summary["inherited_interface_cost"])
    currency = f" ({summary['currency']})" if summary.get("currency") else ""
    labels = {
        "pumping_cost": "Pumping",
        "interface_cost": f"Interfaces ({inherited} inherited)",
        "backorder_cost": "Backorders",
        "lateness_cost": "Lateness",
        "total_cost": f"Total{currency}",
    }
    return [(label, amount(summary[key])) for key, label in labels.items()]


def handling(summary: Summary) -> str:
    names = ("pump_starts", "pump_stops", "rate_changes", "valve_changes")
    return (
        ", ".join(f"{name.replace('_', ' ')} {summary[name]}" for name in names).capitalize() + "."
    )


def list_left(summary: Summary) -> str:
    """What remains of the planner's own sequence, if anything."""
    rows = [
        f"{row['product']} {amount(row['volume'])}".strip() for row in summary["fixed_batches_left"]
    ]
    return f"Left of the fixed batches: {'; '.join(rows)}." if rows else ""
