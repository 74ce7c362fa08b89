"""Times skfolio's risk budgeting. `parity.py` runs this in the peers' environment.

Reads windows of returns from the first file, and writes seconds and weights to the other.
"""

import sys
from functools import partial

import numpy as np
from _common import timed
from skfolio.optimization import RiskBudgeting

if __name__ == "__main__":
    runs = [timed(partial(RiskBudgeting().fit, past)) for past in np.load(sys.argv[1])]
    seconds, weights = np.median([x for x, _ in runs]), [fit.weights_ for _, fit in runs]
    np.savez(sys.argv[2], seconds=seconds, weights=weights)
