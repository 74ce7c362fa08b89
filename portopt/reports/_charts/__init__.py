"""Figures as plain dictionaries, built from arrays and tables."""
