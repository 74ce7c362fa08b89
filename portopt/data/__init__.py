"""Reading, aligning and checking market data."""
