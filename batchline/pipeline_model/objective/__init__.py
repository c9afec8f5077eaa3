"""What the search minimises.

The cheapest schedule for one horizon drains every tank, runs each to both of its limits, and
changes a rate whenever that saves a cent. No control room would run it. So the search minimises

    objective = cost + after the horizon + margins + control room + missed orders

The last four terms are its *aims*. They are the same for a line of any size, and for a single plan
as for a daily one. None of them is money that anyone pays, so none is in a plan's cost. A case
whose look-ahead, tank margin and lot size are all 0 has no aims, and gets the cheapest plan found.

`prices` works out what each aim costs, and puts that into the problem. `workload` counts the
control room's work in a schedule. `terms` adds everything up for a replayed schedule. The
dispatcher adds up the same terms while it runs, and a test holds the two to each other.
"""
