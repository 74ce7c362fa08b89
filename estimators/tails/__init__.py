"""Models of the tail of one series of losses."""

from estimators.tails._base import Measure, TailEstimator
from estimators.tails._cornish_fisher import CornishFisherTail
from estimators.tails._fits import fit_gpd
from estimators.tails._gev import GEVTail
from estimators.tails._index import hill_curve, pickands
from estimators.tails._threshold import GPDTail, HillTail

__all__ = [
    "CornishFisherTail",
    "GEVTail",
    "GPDTail",
    "HillTail",
    "Measure",
    "TailEstimator",
    "fit_gpd",
    "hill_curve",
    "pickands",
]
