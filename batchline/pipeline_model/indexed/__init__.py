"""The problem as the models and the planner see it: numbered, scaled, and in arrays."""
