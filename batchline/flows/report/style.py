"""What every chart shares: colours, axes and safe labels."""

from __future__ import annotations

import datetime as dt
from html import escape
from typing import Any

from batchline.data_contracts.case import Case

# Okabe and Ito's palette for colour-blind readers, then from Paul Tol's muted one.
PALETTE = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#F0E442", "#D55E00", "#999999")
PALETTE_MORE = ("#332288", "#44AA99", "#882255", "#999933", "#DDCC77", "#AA4499")
INK, GRID = "#1c2430", "#e3e6ea"
Figure = dict[str, Any]


def colours(case: Case) -> dict[str, str]:
    palette = PALETTE + PALETTE_MORE
    return {p.name: palette[n % len(palette)] for n, p in enumerate(case.problem.products)}


def ink_on(colour: str) -> str:
    red, green, blue = (int(colour[n : n + 2], 16) for n in (1, 3, 5))
    return INK if 0.3 * red + 0.59 * green + 0.11 * blue > 120 else "white"


def label(text: object) -> str:
    """Plotly reads tags, entities and %{…} in its labels, so a user's text is escaped."""
    return escape(str(text), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def time_axis(case: Case, most_ticks: int = 9) -> dict[str, Any]:
    """Hours underneath and local times on the ticks, so a change of clocks bends nothing."""
    hours = case.problem.hours
    steps = (1, 2, 3, 6, 12, 24, 48, 72, 96, 168, 336, 672, 1344, 2688, 10752)
    step = next(s for s in steps if hours / s <= most_ticks)
    first, ticks = case.local_time(0).replace(hour=0, minute=0), {}
    for n in range(int((hours + 25) / step) + 2):
        time = first + dt.timedelta(hours=n * step)
        hour = (time.astimezone(dt.UTC) - case.start) / dt.timedelta(hours=1)
        if 0 <= hour <= hours:
            ticks[hour] = f"{time:%a %d %b}" + (f"<br>{time:%H:%M}" if step < 24 else "")
    return {
        "range": [0, hours],
        "tickvals": list(ticks),
        "ticktext": list(ticks.values()),
        "title": {"text": f"Local time ({label(case.settings.timezone)})"},
        "gridcolor": GRID,
        "ticks": "outside",
        "tickangle": 0,
        "zeroline": False,
        "automargin": True,
    }


def figure(data: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
    defaults = {
        "height": height,
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 60, "r": 35, "t": 10, "b": 45},
        "plot_bgcolor": "white",
        "showlegend": False,
        "hovermode": "closest",
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    }
    return {"data": data, "layout": defaults | layout}
