"""The search: one loop that runs the chains, keeps the best plan and decides when to stop."""
