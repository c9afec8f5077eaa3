"""`make bench`, or `make bench ONLY="daily sizes"`. Run it with nothing else on the machine."""

import sys

from tests.benchmarks import (
    control_room,
    daily,
    day_after_day,
    exports,
    operating,
    sizes,
    systems,
    yardstick,
)

PARTS = {
    "yardstick": yardstick.against_the_baseline,
    "entered": yardstick.entered_lines,
    "fresh": yardstick.fresh_lines,
    "systems": systems.against_one_by_one,
    "eight": systems.eight_lines,
    "control_room": control_room.lines,
    "daily": daily.lines,
    "simulate": day_after_day.against_the_cycle,
    "spread": day_after_day.with_a_spread,
    "scaling": daily.scaling,
    "sizes": sizes.main,
    "exports": exports.large_files,
    "hedging": operating.hedging,
    "views": operating.views,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        if name not in PARTS:
            sys.exit(f"Choose from: {', '.join(PARTS)}")
        print(f"\n## {name}\n", flush=True)
        PARTS[name]()
