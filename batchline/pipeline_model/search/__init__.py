"""Runs planning and bounds against the clock, and keeps the best replayed plan."""
