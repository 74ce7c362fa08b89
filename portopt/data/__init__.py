"""Reading, aligning and checking market data."""

from portopt.data._simulate import simulate_market

__all__ = ["simulate_market"]
