"""Instructions for the annealing to start from. A proposal need not keep any rule."""
