"""What a latent term must say about itself: its design, for old and new rows, and its precision.

A term's coefficients are b = s u, where u is normal with the precision P. Both the scale s and P
follow from a few parameters, theta. The engine finds all their derivatives by itself.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from fishidx.base.arrays import Floats, Ints
from fishidx.base.parallel import cached
from fishidx.models.matrices.latent import Lookup
from fishidx.models.variables import Variable

Theta = Mapping[str, float]


class Parameter(NamedTuple):
    """Terms of one predictor share the parameters of one name."""

    name: str
    start: float = 0.5
    # Without bounds it is a standard deviation, which may be estimated at zero.
    bounds: tuple[float, float] | None = None
    at_bound: str = ""  # what an estimate there means
    is_shared: bool = False  # by all the parts of a model


def correlation(name: str, start: float, at_bound: str) -> Parameter:
    """It is searched as its inverse hyperbolic tangent, up to a correlation of 0.999."""
    return Parameter(name, start, (-3.8, 3.8), at_bound)


class Precision:
    """A positive definite matrix whose entries lie near the diagonal."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csr_array(matrix)
        self.size = self.matrix.shape[0]

    @cached
    def root(self) -> Floats:
        """The upper Cholesky factor, in LAPACK's banded form."""
        upper = sparse.triu(self.matrix, format="coo")
        band = int((upper.col - upper.row).max())
        bands = np.zeros((band + 1, self.size))
        bands[band + upper.row - upper.col, upper.col] = upper.data
        return linalg.cholesky_banded(bands, check_finite=False)

    @property
    def log_determinant(self) -> float:
        return 2 * np.log(self.root[-1]).sum()

    def solve(self, right: Floats) -> Floats:
        return linalg.cho_solve_banded((self.root, False), right, check_finite=False)

    def correlate(self, noise: Floats) -> Floats:
        """Turn columns of independent standard normal values into ones with this precision."""
        return linalg.solve_banded((0, len(self.root) - 1), self.root, noise)


class LatentTerm(ABC):
    size: int
    parameters: list[Parameter]
    columns: Ints = np.zeros(0, np.intp)  # where its coefficients are columns of the fixed design

    @abstractmethod
    def design(self, rows: pd.DataFrame) -> list[Lookup]:
        """How these rows depend on its coefficients. It is empty if they lack its columns."""

    @abstractmethod
    def scale(self, theta: Theta) -> Floats:
        """s, for each coefficient."""

    def precision(self, theta: Theta) -> tuple[Precision, Precision] | None:
        """Two matrices whose Kronecker product is P. None is the identity."""
        return None

    def draw(self, theta: Theta, rng: np.random.Generator) -> Floats:
        """New coefficients, from their prior."""
        u = rng.standard_normal(self.size)
        if factors := self.precision(theta):
            outer, inner = factors
            u = outer.correlate(inner.correlate(u.reshape(inner.size, -1)).T).ravel()
        return self.scale(theta) * u

    def unsampled(self, rows: pd.DataFrame, theta: Theta) -> Iterator["Unsampled"]:
        """The effects that these rows need, and that no row of the fit has."""
        return iter(())

    # Shortcuts that a term may opt into.

    @property
    def variables(self) -> Sequence[Variable] | None:
        """All that its design depends on, so that like rows can be collapsed."""
        return None

    @property
    def blocks(self) -> tuple[Hashable, np.ndarray] | None:
        """A name for a grouping, and each coefficient's group in it. No row may depend on two
        groups, and P may link a group only to the next. The solver checks that."""
        return None

    def fitted_design(self, frame: pd.DataFrame, rows: Ints) -> list[Lookup]:
        """`design` for some of the rows that the term was made for."""
        return self.design(frame.iloc[rows])

    def carried(self, earlier: Any, b: Floats) -> Floats:
        """Coefficients to start from, given those of the same term on nearly the same rows."""
        return np.zeros(self.size)


class Unsampled(NamedTuple):
    """The effects of one new level are independent standard normal values times `loadings`."""

    level: Hashable
    rows: Ints
    loadings: Floats  # a row for each of these rows
