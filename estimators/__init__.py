"""Covariance, mean, distribution and tail estimators. Import them from ``portopt``."""
