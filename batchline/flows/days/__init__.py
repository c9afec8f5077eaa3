"""Plans one day, or part of one, from the days before it. Nothing here needs Prefect."""
