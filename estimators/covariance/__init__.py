"""Models of the next day's covariance. Import them from ``portopt``."""

from estimators.covariance._base import CovarianceEstimator, CovarianceFilter
from estimators.covariance._bekk import BEKKCovariance
from estimators.covariance._dcc import DCCCovariance
from estimators.covariance._equal import EqualCovariance
from estimators.covariance._ewma import EWMACovariance
from estimators.covariance._external import ExternalCovariance, as_covariance
from estimators.covariance._factor import FactorCovariance
from estimators.covariance._realized import RealizedCovariance
from estimators.covariance._robust import RobustCovariance
from estimators.covariance._shrunk import ShrunkCovariance
from estimators.covariance._single_index import SingleIndexCovariance

__all__ = [
    "BEKKCovariance",
    "CovarianceEstimator",
    "CovarianceFilter",
    "DCCCovariance",
    "EWMACovariance",
    "EqualCovariance",
    "ExternalCovariance",
    "FactorCovariance",
    "RealizedCovariance",
    "RobustCovariance",
    "ShrunkCovariance",
    "SingleIndexCovariance",
    "as_covariance",
]
