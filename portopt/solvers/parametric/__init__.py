"""Solvers for a normal or Student t forecast, whose VaR is convex."""
