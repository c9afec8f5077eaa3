"""Decoding: gives a draft its timing, down to the instant."""
