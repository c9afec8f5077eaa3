"""The volume program: a linear model of a dispatched schedule, which proposes better volumes.

Annealing changes a few volumes at a time. This changes all of them at once, within a trust region.
"""
