"""Whether a quadratic objective is convex."""

import numpy as np
from scipy import sparse

#: The most negative eigenvalue that counts as zero, once the diagonal is scaled to ones.
CURVATURE_TOLERANCE = 1e-9


def nonconvex_column(hessian: sparse.csr_array) -> int | None:
    """A variable that takes part in a direction of negative curvature; `None` if there is no such direction."""
    from scipy.sparse.linalg import splu

    used = np.flatnonzero(np.diff(hessian.indptr))
    diagonal = hessian.diagonal()[used]
    if (diagonal <= 0).any():
        return int(used[diagonal.argmin()])
    scale = sparse.diags_array(diagonal**-0.5)
    shifted = scale @ hessian[used][:, used] @ scale + CURVATURE_TOLERANCE * sparse.eye_array(len(used))
    # With pivots on the diagonal this is Cholesky's test: all are positive exactly when the matrix is definite.
    factors = splu(shifted.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    pivots = factors.U.diagonal()[factors.perm_c]
    return None if (pivots > 0).all() else int(used[pivots.argmin()])
