"""The walk-forward engine, calibration, statistical tests and capital."""
