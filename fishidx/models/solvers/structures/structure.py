"""What the engine asks of a solver."""

from typing import Any, Protocol

from fishidx.base.arrays import Floats
from fishidx.models.latent.priors import Prior
from fishidx.models.matrices.blocks import BlockMatrix


class Factor(Protocol):
    """F, factorised."""

    prior: Prior

    @property
    def log_determinant(self) -> float: ...

    def solve(self, right: Floats) -> Floats:
        """F^-1 right, for a vector or a matrix."""

    @property
    def inverse(self) -> Floats:
        """The entries of F^-1 on the prior's pattern."""

    def variances(self) -> Floats:
        """The conditional variance of each row's latent part: z' s F^-1 s z."""


class Structure(Protocol):
    """Z, the map from all latent coefficients to the rows."""

    def times(self, b: Floats) -> Floats: ...

    def transpose_times(self, values: Floats) -> Floats: ...

    def cross_design(self, matrix: BlockMatrix, weights: Floats) -> Floats:
        """Z' diag(weights) X"""

    def products(self, weights: Floats) -> Any:
        """Z' diag(weights) Z, in a form of its own."""

    def factorise(self, products: Any, prior: Prior) -> Factor: ...
