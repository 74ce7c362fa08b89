"""Scenario generators. Import them from ``portopt``."""

from scenarios._base import ScenarioGenerator, ScenarioStream
from scenarios._copula import CopulaScenarios
from scenarios._external import ExternalScenarios, as_generator
from scenarios._filtered import FilteredScenarios
from scenarios._historical import HistoricalScenarios
from scenarios._monte_carlo import MonteCarloScenarios

__all__ = [
    "CopulaScenarios",
    "ExternalScenarios",
    "FilteredScenarios",
    "HistoricalScenarios",
    "MonteCarloScenarios",
    "ScenarioGenerator",
    "ScenarioStream",
    "as_generator",
]
