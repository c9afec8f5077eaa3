"""The problem, the plan, the formulations, the search and the replay."""
