"""Scenario generators. Import them from ``portopt``."""
