"""Says why something is short, and which limits leave no plan."""
