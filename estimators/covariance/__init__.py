"""Models of the next day's covariance. Import them from ``portopt``."""

from estimators.covariance._base import (
    CovarianceEstimator,
    CovarianceFilter,
    check_choice,
    check_decay,
    is_student,
)
from estimators.covariance._bekk import BEKKCovariance
from estimators.covariance._dcc import DCCCovariance
from estimators.covariance._dense import outer
from estimators.covariance._equal import EqualCovariance
from estimators.covariance._ewma import EWMACovariance
from estimators.covariance._external import ExternalCovariance, as_covariance
from estimators.covariance._factor import FactorCovariance
from estimators.covariance._labels import evaluate, finite_array, is_fixed, positions
from estimators.covariance._matrix import (
    CovarianceMatrix,
    DenseMatrix,
    FactorMatrix,
    LinearMap,
    as_matrix,
)
from estimators.covariance._realized import RealizedCovariance
from estimators.covariance._robust import RobustCovariance
from estimators.covariance._robust_volatility import (
    HALF_LIFE,
    MEMORIES,
    RobustVolatility,
    check_half_life,
)
from estimators.covariance._sample import (
    RECENT_ROWS,
    demean,
    pack,
    pairs,
    require_rows,
    standardize,
    to_correlation,
    unpack,
)
from estimators.covariance._shrunk import ShrunkCovariance
from estimators.covariance._single_index import SingleIndexCovariance
from estimators.covariance._student import DOF_BOUNDS, DofFit, choose_dof, maximize_dof
from estimators.covariance._volatility import (
    COLUMNS,
    MARGINS,
    VolatilityFilter,
    ewma_margins,
    stale_notes,
)

__all__ = [
    "COLUMNS",
    "DOF_BOUNDS",
    "HALF_LIFE",
    "MARGINS",
    "MEMORIES",
    "RECENT_ROWS",
    "BEKKCovariance",
    "CovarianceEstimator",
    "CovarianceFilter",
    "CovarianceMatrix",
    "DCCCovariance",
    "DenseMatrix",
    "DofFit",
    "EWMACovariance",
    "EqualCovariance",
    "ExternalCovariance",
    "FactorCovariance",
    "FactorMatrix",
    "LinearMap",
    "RealizedCovariance",
    "RobustCovariance",
    "RobustVolatility",
    "ShrunkCovariance",
    "SingleIndexCovariance",
    "VolatilityFilter",
    "as_covariance",
    "as_matrix",
    "check_choice",
    "check_decay",
    "check_half_life",
    "choose_dof",
    "demean",
    "evaluate",
    "ewma_margins",
    "finite_array",
    "is_fixed",
    "is_student",
    "maximize_dof",
    "outer",
    "pack",
    "pairs",
    "positions",
    "require_rows",
    "stale_notes",
    "standardize",
    "to_correlation",
    "unpack",
]
