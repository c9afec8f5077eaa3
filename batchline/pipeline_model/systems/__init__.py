"""Plans systems of lines: tree by tree in turn, and then all trees through each slot together."""
