"""Runs the flows: on a schedule, over a range of dates, and on several workers."""
