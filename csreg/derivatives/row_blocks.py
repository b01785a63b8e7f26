"""Rows that share a formula, and the few indices through which they depend on the parameters."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, ClassVar

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, pair

# Rows in a block, so that its temporaries stay in the cache. Quadrature needs more of them.
BLOCK_ROWS = 8192
QUADRATURE_ROWS = 1024


@dataclass
class Index:
    """A number for each row, such as x'β or Λ(t), whose gradient in `columns` is `design`.

    It is linear, unless it is a tangent with a `known` value, and perhaps a `curvature` of shape
    (columns, columns, rows). `fails` marks the rows whose likelihood can only rise with it.
    An `offset` is added to its value.
    """

    design: Array
    columns: Array
    fails: Any = False
    known: Array | None = None
    curvature: Any = (
        None  # It need not be an array, if `curvature @ weights` sums it over the rows.
    )
    offset: Array | None = None

    is_linear: ClassVar[bool] = True

    def at(self, point: Array) -> Index:
        """Return this quantity linearised at the parameters `point`: itself, as it is linear."""
        return self

    def value(self, point: Array) -> Array:
        """Return each row's value: the stored one, or else parameters @ design + offset."""
        if self.known is not None:
            return self.known
        value = point[self.columns] @ self.design
        return value if self.offset is None else value + self.offset

    def __sub__(self, other: Index) -> Index:
        def gap(a: Any, b: Any) -> Any:
            """Return a - b, or None if `a` is None."""
            return None if a is None else a - b

        return Index(
            self.design - other.design,
            self.columns,
            known=gap(self.known, other.known),
            curvature=gap(self.curvature, other.curvature),
        )


@dataclass
class Block:
    """Rows that share a formula. `kernel` maps their indices to their log-likelihoods."""

    rows: Array
    weights: Array
    indices: dict[str, Index]
    kernel: Callable[[dict[str, Array]], Jet]

    def at(self, point: Array) -> Block:
        """Return these rows with each input of their likelihood linearised at `point`."""
        if all(index.is_linear for index in self.indices.values()):
            return self
        tangent = copy(self)  # with the same layout
        tangent.columns, tangent.spans = self.columns, self.spans
        tangent.indices = {name: index.at(point) for name, index in self.indices.items()}
        return tangent

    @cached_property
    def columns(self) -> Array:
        """The positions of the parameters that these rows' likelihood uses, input by input."""
        return np.concatenate([self.indices[name].columns for name in self.spans])

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The slice of `columns` for each input of the likelihood, fewest parameters first."""
        widths = sorted((len(index.columns), name) for name, index in self.indices.items())
        ends = list(accumulate((width for width, _ in widths), initial=0))
        return {name: slice(a, b) for (_, name), a, b in zip(widths, ends, ends[1:])}

    def add_derivatives(self, jet: Jet, sums: Array) -> None:
        """Add the derivatives of the weighted sum of `jet` to `sums`, in these rows' columns only.

        `sums` has a column for each parameter. Its first row is the gradient, and the others are
        a matrix M with Hessian M + M'.

        Let a and b be inputs such as x'β or Λ(t), X_a the gradient of a in the parameters, and w
        the weights. The gradient is Σ_a X_a (w ∂l/∂a). The Hessian is Σ_ab X_a diag(w ∂²l/∂a∂b)
        X_b', plus the curvature of any input that is not linear.
        """
        weights, indices, spans = self.weights, self.indices, self.spans
        local = np.zeros((len(self.columns) + 1, len(self.columns)))
        stack = np.empty((len(local), len(weights)))
        for a, own in spans.items():
            # One product gives the index's gradient, and its Hessian with itself and those
            # before.
            np.multiply(weights, jet.grad[a], out=stack[0])
            for b, other in spans.items():
                second = jet.hess.get(pair(a, b))
                rows = stack[other.start + 1 : other.stop + 1]
                if second is None:
                    rows[:] = 0
                else:
                    np.multiply(indices[b].design, weights * second, out=rows)
                if b == a:
                    break
            local[: own.stop + 1, own] = stack[: own.stop + 1] @ indices[a].design.T
            diagonal = local[own.start + 1 : own.stop + 1, own]
            if (curvature := indices[a].curvature) is not None:
                diagonal += curvature @ stack[0]
            diagonal *= 0.5
        # Two inputs can share a parameter, so a place can occur twice.
        lines = np.concatenate([[0], self.columns + 1])
        places = lines[:, None] * sums.shape[1] + self.columns
        np.add.at(sums.reshape(-1), places.ravel(), local.ravel())


def chunks(rows: Array, size: int = BLOCK_ROWS) -> list[Array]:
    """Cut the rows into consecutive pieces of at most `size`."""
    return [rows[start : start + size] for start in range(0, len(rows), size)]
