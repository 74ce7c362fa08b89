"""Sells what a backtest's given weights hold of an asset that has no price any more."""

from dataclasses import replace

import numpy as np

from portopt.engine._panel import GRACE
from portopt.engine._study import Study


def without_delisted(study: Study) -> Study:
    """The other holdings share such an asset's weight, in proportion, until it is priced again."""
    given, panel = study.plan.given, study.plan.panel
    if given is None or panel.complete:
        return study
    listed = panel.first < np.arange(panel.rows + 1)[:, None]
    gone = listed & (panel.days_without_price > GRACE) & (given > 0)
    kept = np.where(gone, 0.0, given)
    rows = gone.any(axis=1) & kept.any(axis=1)
    if not rows.any():
        return study
    weights = given.copy()
    weights[rows] = kept[rows] * (given[rows].sum(axis=1) / kept[rows].sum(axis=1))[:, None]
    return replace(study, plan=replace(study.plan, given=weights))
