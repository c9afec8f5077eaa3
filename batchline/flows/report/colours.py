"""One colour for each product, wherever it shows."""

from __future__ import annotations

from colorsys import hls_to_rgb

from batchline.data_contracts.case import Case

# Okabe and Ito's palette for colour-blind readers, with brown for its grey, which is for what
# is settling. Then from Paul Tol's muted one.
PALETTE = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#F0E442", "#D55E00", "#7A5230")
PALETTE_MORE = ("#332288", "#44AA99", "#882255", "#999933", "#DDCC77", "#AA4499")
GOLDEN_TURN = 0.381966  # keeps any number of further hues apart


def _colour(number: int) -> str:
    palette = PALETTE + PALETTE_MORE
    if number < len(palette):
        return palette[number]
    parts = hls_to_rgb(number * GOLDEN_TURN % 1, 0.4 + 0.12 * (number % 3), 0.55)
    return "#" + "".join(f"{round(255 * part):02X}" for part in parts)


def colours(case: Case) -> dict[str, str]:
    """Return each product's colour."""
    return {product.name: _colour(n) for n, product in enumerate(case.problem.real_products)}
