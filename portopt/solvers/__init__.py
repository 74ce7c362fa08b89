"""Solvers, which turn a forecast and its rules into a portfolio."""
