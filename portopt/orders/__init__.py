"""The orders that lead from a position to a target."""
