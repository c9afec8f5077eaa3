"""Makes a valid schedule of one that breaks a rule, and changes as little as it can.

`nearest` is the way in. Most faults are mended by a linear program, which keeps who does what in
which order, and changes only rates and times. `timeline` and `lineup` read that structure from the
schedule, `movement` states how the line then moves, and `limits` adds the rules on volumes. Where
the structure itself is at fault, `dispatching` has the planner's dispatcher follow the schedule
first.

`lists` is for a bare list of batches, which has no times to keep.
"""
