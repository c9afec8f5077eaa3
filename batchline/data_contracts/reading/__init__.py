"""Reads tables as people save them, in front of the schemas."""
