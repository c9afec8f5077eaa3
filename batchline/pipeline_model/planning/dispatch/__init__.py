"""The dispatcher turns any instructions into a valid schedule, by simulating the line.

It works slot by slot. As a slot begins, `pumps` decides what each source pumps. The line then moves
from one event to the next (`slot`), such as an interface that reaches a station or a tank that
fills. At each event it does four things:

1. `sharing` and `cover` split a batch that has reached a station between the depot, the branches
   and the line beyond.
2. `valves` decides which valves are able to take what arrives, and which want to.
3. `ranges` works out, from the ends of the line upward, which rates each segment can take.
4. `splitting` sets the rates, from the sources downward.

If some instant has no valid setting, `run` takes the slot back and tries another rate, and in the
end lets the source stand. Standing still breaks no rule, so the result is always valid. The one
exception is a line with `allow_idle = false`, whose idle slots are counted and priced.

The data is in three groups: `limits` never changes, `state` is all that one slot hands to the next,
and `scratch` is worked out again in every slot.

Numbering. Segments are numbered depth first, so all that lies beyond a segment follows it without
a gap. A station goes by the index of the segment that ends at it. The origin's segment and the
origin itself, as a source, both have index 0.
"""
