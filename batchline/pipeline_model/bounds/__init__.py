"""Relaxations. Each holds for every valid schedule, and says why."""
