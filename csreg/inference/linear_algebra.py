"""Invert information matrices that may be singular."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack, solve_triangular

from csreg._common import Array

_DEPENDENT = 1e-9  # on a unit diagonal


def _unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """Return the matrix scaled to a diagonal of ±1, and the scale of each row and column."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    size = np.where(size > 1e-150, size, 1.0)
    return matrix / size / size[:, None], size


def _safe_root(matrix: Array) -> Array | None:
    """Return the lower Cholesky factor, or None if the matrix is not clearly positive definite."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    return None if failed or root.diagonal().min() ** 2 < _DEPENDENT else root


def flat_directions(
    information: Array, order: Array, least: Array | float = 0.0
) -> dict[int, Array]:
    """Find the parameters that the information matrix does not identify.

    A Cholesky factor is built in the given `order`. Each parameter that depends linearly on those
    before it is returned, with the direction along which the likelihood is flat. So is one
    whose information, given those, is below its `least`.
    """
    matrix, size = _unit_diagonal(information[order[:, None], order])
    least = np.maximum(least / size**2, _DEPENDENT)
    if not len(order) or (least.max() == _DEPENDENT and _safe_root(matrix) is not None):
        return {}
    root = np.zeros_like(matrix)
    flat = {}
    kept: list[int] = []
    for j, position in enumerate(order):
        k = len(kept)
        row = solve_triangular(root[:k, :k], matrix[kept, j], lower=True) if k else np.zeros(0)
        rest = matrix[j, j] - row @ row
        if rest > least[j]:
            root[k, : k + 1] = *row, np.sqrt(rest)
            kept.append(j)
            continue
        loadings = solve_triangular(root[:k, :k], row, lower=True, trans="T") if k else row
        direction = np.zeros(len(information))
        direction[order[kept]] = -loadings * (np.abs(loadings) > 1e-6) / size[kept]
        direction[position] = 1 / size[j]
        flat[int(position)] = direction
    return flat


def is_indefinite(information: Array, free: Array) -> bool:
    """Whether the curvature is plainly negative in some direction, as opposed to none."""
    if not free.any():
        return False
    block = information[np.ix_(free, free)]
    return not np.isfinite(block).all() or np.linalg.eigvalsh(_unit_diagonal(block)[0])[0] < -1e-6


def invert(information: Array, free: Array) -> Array:
    """The inverse over the `free` parameters, with zero rows for the others.

    A parameter that moves along a direction of no or of negative curvature has a variance of NaN.
    """
    covariance = np.zeros_like(information)
    rows = np.flatnonzero(free)
    block = (rows[:, None], rows)
    if not len(rows) or not np.isfinite(information[block]).all():
        covariance[rows, rows] = np.nan
        return covariance
    matrix, size = _unit_diagonal(information[block])
    if _safe_root(matrix) is not None:
        inverse = np.linalg.inv(matrix)
    else:
        values, vectors = np.linalg.eigh(matrix)
        positive = values > 1e-12
        inverse = vectors[:, positive] / values[positive] @ vectors[:, positive].T
        lost = np.flatnonzero(np.linalg.norm(vectors[:, ~positive], axis=1) > 1e-4)
        inverse[lost, lost] = np.nan
    covariance[block] = (inverse + inverse.T) / 2 / size / size[:, None]
    return covariance


def penalised_shares(information: Array, penalty: Array) -> tuple[Array, Array]:
    """The shares s from 0 to 1 and directions V with V'(I₊ + K)V = 1 and V'KV = diag(s).

    I₊ is the information without its negative curvature. Directions with no curvature are left out.
    """
    size = np.sqrt(np.abs(information.diagonal()) + penalty.diagonal())
    scale = 1 / np.where(size > 1e-150, size, 1.0)
    information, penalty = (matrix * scale * scale[:, None] for matrix in (information, penalty))
    values, vectors = np.linalg.eigh(information)
    values, vectors = np.linalg.eigh((vectors * values.clip(0)) @ vectors.T + penalty)
    whitening = vectors[:, values > 1e-13] / np.sqrt(values[values > 1e-13])
    shares, rotation = np.linalg.eigh(whitening.T @ penalty @ whitening)
    return shares.clip(0, 1), scale[:, None] * whitening @ rotation


def shrinkage(information: Array, penalty: Array) -> float:
    """tr((I₊ + K)⁻¹ K): the number of parameters that a penalty takes away."""
    if not np.isfinite(information).all():
        return 0.0
    matrix, size = _unit_diagonal(information)
    if _safe_root(matrix) is None:
        return float(penalised_shares(information, penalty)[0].sum())
    penalty = penalty / size / size[:, None]
    return float(np.trace(np.linalg.solve(matrix + penalty, penalty)))


def quadratic_forms(gradients: Array, covariance: Array) -> Array:
    """g'Vg along the last axis. A variance of NaN spoils only the forms that involve it."""
    forms = np.maximum(((gradients @ np.nan_to_num(covariance)) * gradients).sum(axis=-1), 0)
    return np.where(gradients[..., np.isnan(covariance.diagonal())].any(axis=-1), np.nan, forms)
