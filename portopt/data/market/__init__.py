"""From tables to aligned, checked returns and risk-free rates."""
