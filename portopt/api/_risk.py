"""The risk of given weights."""

from typing import Any

import numpy as np

from portopt._errors import InputError
from portopt.api._allocate import next_day
from portopt.api._options import Options, with_mandate_defaults
from portopt.api._study import Study
from portopt.results._allocation import Allocation
from portopt.risk._names import DEFAULT_MODEL


@with_mandate_defaults
def measure_risk(
    data: Any,
    weights: Any = None,
    *,
    model: Any = DEFAULT_MODEL,
    confidence: float | str = 0.99,
    var_from: str = "zero",
    risk_free: Any = None,
    expected_returns: Any = None,
    window: int | None = None,
    min_history: int = 500,
    as_of: Any = None,
    mandate: Any = None,
    reference: Any = None,
    value: float | None = None,
    horizon: int = 1,
    calibrate: bool = True,
    seed: int = 0,
    input: str | None = None,
    percent: bool | None = None,
    assets: Any = None,
    reading: dict[str, Any] | None = None,
) -> Allocation:
    """Measure the VaR and expected shortfall of given weights, for the day after the data ends.

    Parameters
    ----------
    weights : mapping, Series or path, optional
        Fractions by asset name that sum to 1; a file has the columns ``asset`` and ``weight``.
        The model covers the assets named here. Not needed if the data holds one asset.

    The other parameters are those of `allocate`. Of a mandate, only the ``run`` table is used.
    """
    study = Study(data, Options.among(locals()), measuring=True)
    assert study.plan.given is not None
    if np.isnan(study.plan.given[-1, 0]):
        raise InputError("The weights are all dated after the data. Give earlier ones.")
    return next_day(study, calibrate, progress=False)
