"""Finds a good batch sequence by annealing.

With routes and pointers fixed, the tight model is a small linear program. Solving thousands of
those gets much further on a long horizon than branching on the whole model.
"""
