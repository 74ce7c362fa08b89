"""From tables to weights, holdings, benchmarks and VaR records."""
