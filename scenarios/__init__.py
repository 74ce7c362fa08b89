"""Scenario generators. Import them from ``portopt``."""

from scenarios._base import ScenarioGenerator, ScenarioStream
from scenarios._external import ExternalScenarios, as_generator
from scenarios._historical import HistoricalScenarios

__all__ = [
    "ExternalScenarios",
    "HistoricalScenarios",
    "ScenarioGenerator",
    "ScenarioStream",
    "as_generator",
]
