"""Forecasts, the risk models that make them, and the table of model names."""
