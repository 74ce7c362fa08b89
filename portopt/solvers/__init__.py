"""Mandates, and the solvers that turn a forecast into a portfolio."""
