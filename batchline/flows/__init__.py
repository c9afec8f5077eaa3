"""Prefect flows and the steps they run; below them the store, the report and the command."""
