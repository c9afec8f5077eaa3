"""The MILPs in Pyomo: the published one, and the tight one by family of constraints."""
