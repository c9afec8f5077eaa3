"""Plans one line, by simulated annealing over instructions.

`planner` is the way in. `proposals` makes instructions to start from, `annealing` and `volumes`
improve them, and `dispatch` turns any instructions into a valid schedule.
"""
