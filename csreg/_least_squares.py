"""Non-negative least squares that behaves alike in every supported version of SciPy."""

from __future__ import annotations

import numpy as np
import scipy
from scipy import optimize

from csreg._common import Array

# Before 1.15, SciPy's nnls solves the normal equations. Where columns nearly coincide, that loses
# digits and raises a warning that a user cannot act on.
NNLS_IS_STABLE = np.lib.NumpyVersion(scipy.__version__) >= "1.15.0"


def nnls(matrix: Array, target: Array, maxiter: int | None = None) -> tuple[Array, float]:
    """Return the x ≥ 0 that minimises ‖matrix x - target‖, and that minimum."""
    if NNLS_IS_STABLE:
        return optimize.nnls(matrix, target, maxiter=maxiter)
    fit = optimize.lsq_linear(matrix, target, (0, np.inf), "bvls", tol=1e-14, max_iter=maxiter)
    # Rounding can leave a coefficient that is at its bound slightly off 0.
    return np.where(fit.active_mask == 0, fit.x, 0), float(np.linalg.norm(fit.fun))
