"""The linear equations of a face: ``S x + A' y = b`` and ``A x = c``.

S is the covariance of the free weights, and A holds the rules that bind.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from estimators import Array
from estimators.covariance import FactorMatrix

#: Keeps the equations solvable when assets duplicate each other. It damps a step, and does not
#: move the point at which steps end.
RIDGE = 1e-13
#: Dividing by a specific variance below this share of the asset's would lose too many digits.
_BARE = 1e-4


def solve(block: Array | FactorMatrix, scale: float, tight: Array, sides: Array) -> Array:
    """Return x above y in a column for each row (b, c) of ``sides``, where S is scale * block."""
    if isinstance(block, FactorMatrix):
        return _solve_by_factors(block, scale, tight, sides)
    count, size = len(block), sides.shape[1]
    system = np.zeros((size, size))
    system[:count, :count] = block * scale
    system.ravel()[: count * (size + 1) : size + 1] += RIDGE
    system[count:, :count] = tight
    system[:count, count:] = tight.T
    return _solved(system.T, sides.T)


def _solved(system: Array, sides: Array) -> Array:
    _, _, solution, failed = dgesv(system, sides, True)
    if failed:
        raise np.linalg.LinAlgError("The rules that bind are not independent.")
    return solution


def _solve_by_factors(block: FactorMatrix, scale: float, tight: Array, sides: Array) -> Array:
    """Take time linear in the assets, for S = L C L' + D.

    With f = C L' x and v = (f, y), the first equations read ``D x + [L A'] v = b``. They give x
    from v for each asset that has specific risk, which leaves a small system in v and the others.
    """
    (count, factors), own = block.loadings.shape, block.own * scale + RIDGE
    columns, core = np.hstack((block.loadings, tight.T)), block.core * scale
    size = columns.shape[1]
    is_bare = own <= _BARE * scale * block.diagonal() + 1e3 * RIDGE
    bare, inverse = np.flatnonzero(is_bare), np.where(is_bare, 0.0, 1 / own)[:, None]
    given, divided = sides[:, :count].T, columns * inverse

    # The first rows begin as [L A']' x, in terms of v and the bare assets.
    system = np.zeros((size + len(bare),) * 2)
    system[:size, :size], system[:size, size:] = -columns.T.dot(divided), columns[bare].T
    system[size:, :size], system[size:, size:] = columns[bare], np.diag(own[bare])
    ends = np.vstack((-divided.T.dot(given), given[bare]))
    system[:factors], ends[:factors] = core.dot(system[:factors]), core.dot(ends[:factors])
    system[:factors, :factors] -= np.eye(factors)
    ends[factors:size] += sides[:, count:].T

    solution = _solved(system, ends)
    x = given * inverse - divided.dot(solution[:size])
    x[bare] = solution[size:]
    return np.vstack((x, solution[factors:size]))
