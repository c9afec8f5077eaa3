"""Simulated annealing over instructions. The dispatcher costs every try."""
