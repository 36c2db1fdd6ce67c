"""What the solvers need of a sensing matrix, however it is stored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from pr_numba.arrays import Array, gaussian, row_dots
from pr_numba.errors import InputError
from pr_numba.kernels.rules import AMPLITUDE, PARAMETERS, PLAIN, SUMS, weigh_rows
from pr_numba.sensing.balance import Balance, is_uneven
from pr_numba.sensing.passes import NO_NORMS, NO_VALUES, no_state
from pr_numba.sensing.smoothing import Smoothing
from pr_numba.sensing.whitening.factor import Diagonal, Whitener

T = TypeVar("T")
REAL, COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)


class lazy(Generic[T]):
    """`cached_property` without the lock that, before Python 3.12, all instances share."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value


class Sensing(ABC):
    """An n × d matrix. Signals and their products are the rows of (k, d) and (k, n) arrays.

    A real signal stays real under a complex matrix: the adjoint and the Gram matrix are then the
    real parts of the complex ones.
    """

    # For error messages, and for methods to say what they take.
    kind: str
    shape: tuple[int, int]
    # The user's matrix is this one times `scale`.
    scale = 1.0
    # The precision of the user's entries, and of the arithmetic in a pass.
    rounding: float
    pass_rounding = float(np.finfo(np.float64).eps)
    real_entries: bool
    signal_dtype: np.dtype[Any]
    # The mean of |a|² down each column.
    column_power: Array
    # Each row's squared norm, where it is cheap to know.
    row_power: Array | None = None
    # How many columns of a factor make up a signal.
    rank = 1

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """`A x`, in double precision."""

    @abstractmethod
    def adjoint(self, z: Array) -> Array:
        """`Aᴴ z`."""

    @abstractmethod
    def with_signal(self, dtype: np.dtype[Any]) -> Sensing:
        """The same matrix, for signals of this dtype."""

    @abstractmethod
    def take(self, rows: Array) -> Sensing:
        """The matrix of the rows where this mask is true."""

    @abstractmethod
    def make_whitener(self) -> Whitener:
        """Raises InputError if it finds the matrix rank-deficient."""

    @abstractmethod
    def make_leverages(self) -> Array: ...

    def forget(self) -> None:
        """Drop all that was derived from the matrix, as a copy for another field must."""
        for name in list(vars(self)):
            if any(isinstance(vars(kind).get(name), lazy) for kind in type(self).__mro__):
                delattr(self, name)

    def canonical(self, x: Array) -> Array:
        """Each signal turned so that its largest entry is real and positive."""
        size, rows = np.abs(x), np.arange(len(x))
        # With slack, or rounding would choose among entries of equal size.
        pivot = (size >= (1 - 1e-6) * size.max(axis=1, keepdims=True)).argmax(axis=1)
        turned = x * np.sign(x[rows, pivot]).conj()[:, None]
        turned[rows, pivot] = turned[rows, pivot].real
        return turned

    @lazy
    def whitener(self) -> Whitener:
        return self.make_whitener()

    @lazy
    def leverages(self) -> Array:
        """The squared row norms of the whitened matrix."""
        return self.make_leverages()

    @lazy
    def column_scaling(self) -> Whitener:
        return Diagonal(self.column_power)

    @lazy
    def mean_square(self) -> float:
        return float(self.column_power.mean())

    @lazy
    def has_uneven_rows(self) -> bool:
        return self.row_power is not None and is_uneven(self.row_power, self.shape[1])

    @lazy
    def distinct_share(self) -> float:
        """The share of the rows that are neither zero nor a copy of another, as far as is known."""
        return self.count_distinct_rows() / self.shape[0]

    def count_distinct_rows(self) -> int:
        return self.shape[0]

    @lazy
    def balance(self) -> Balance | None:
        return self.make_balance()

    def make_balance(self) -> Balance | None:
        """The matrix with rows of even leverage, if it needs that and can be changed so."""
        return None

    @property
    def single(self) -> Sensing:
        """A twin that is quicker to read and accurate to single precision, if there is one."""
        return self

    def coarse(self, signals: int) -> Sensing:
        """The twin with the quickest passes for this many signals; it need not be fit to factor."""
        return self.single

    @property
    def factored(self) -> Sensing:
        """`single` if that can be factored accurately, or else this matrix; factored either way."""
        _ = self.whitener
        return self

    @property
    def factor_cost(self) -> float:
        """About how many passes it costs to factor the matrix."""
        return self.shape[1] / 12

    @property
    def product_dtype(self) -> np.dtype[Any]:
        return self.signal_dtype if self.real_entries else COMPLEX

    @property
    def unknowns(self) -> int:
        """How many real numbers a signal has."""
        return self.shape[1] * (2 if self.signal_dtype == COMPLEX else 1)

    def as_signal(self, g: Array) -> Array:
        return g if g.dtype == self.signal_dtype else np.ascontiguousarray(g.real)

    def sweep(
        self, x: Array, rule: int, params: Array, y: Array, norms_sq: Array, state: Array
    ) -> tuple[Array, Array]:
        """`Aᴴ rule(A x)` and the rule's sums; see `weigh_rows` for the arguments."""
        z, sums = self.forward(x), np.zeros((len(x), SUMS))
        weigh_rows(z, 0, rule, params, y, norms_sq, state, sums)
        return self.adjoint(z), sums

    def bind(self, y: Array, *, stateful: bool = False, smoothed: bool = False) -> Rows:
        return Rows(self, y, stateful, smoothed)

    def smoothing(self, y: Array, x: Array) -> Smoothing:
        return Smoothing(self, y, x)

    def apply_gram(self, x: Array) -> Array:
        return self.bind(NO_VALUES).sweep(PLAIN, x)[0]

    def misfit(self, x: Array, y: Array) -> Array:
        """The mean of `(|A x| − y)²`, to which a missing y adds nothing."""
        gap = np.abs(self.forward(x))
        gap -= y
        gap[y < 0] = 0.0
        return row_dots(gap, gap) / self.shape[0]

    @lazy
    def is_plain(self) -> bool:
        """Whether, with its columns scaled, the matrix is about as well conditioned as a Gaussian.

        Conjugate residuals shrink a random vector at a rate that the spectrum sets, down to its
        part in the null space. About one time in a hundred, a null space of one dimension holds
        too little of the vector to show.
        """
        n, d = self.shape
        scaling = 1.0 / np.sqrt(self.column_power)
        residual = gaussian(np.random.default_rng(0x5EED), (1, d), self.signal_dtype)
        goal = 2e-4 if self.signal_dtype == REAL else 1e-2
        expected, direction, last = 4.0 * d, np.zeros_like(residual), 1.0
        while (size := row_dots(residual, residual)[0]) > goal:
            if not size <= expected:
                return False
            image = scaling * self.apply_gram(scaling * residual)
            energy = row_dots(residual, image)[0]
            direction = image + direction * (energy / last)
            residual = residual - direction * (energy / row_dots(direction, direction)[0])
            expected, last = expected * min(1.15 * d / n + 0.01, 0.7), energy
        return True

    def require_full_rank(self) -> None:
        """For methods that never factor the matrix, and should not have to pay for it."""
        if "whitener" not in vars(self) and (self.shape[1] < 128 or not self.is_plain):
            _ = self.factored


class Rows:
    """A matrix with what belongs to its rows during a solve: y, and the rules' running state."""

    def __init__(self, sensing: Sensing, y: Array, stateful: bool, smoothed: bool) -> None:
        self.sensing, self.y = sensing, y
        self.norms_sq = sensing.leverages if smoothed else NO_NORMS
        dtype = sensing.product_dtype
        self.state = np.zeros((*y.shape, 2), dtype) if stateful else no_state(dtype)

    def sweep(self, rule: int, x: Array, params: Array | None = None) -> tuple[Array, Array]:
        """`Aᴴ rule(A x) / n`, and the means over rows of the rule's terms."""
        params = np.empty((len(x), PARAMETERS)) if params is None else params
        out, sums = self.sensing.sweep(x, rule, params, self.y, self.norms_sq, self.state)
        share = 1.0 / self.sensing.shape[0]
        out *= share
        sums *= share
        return out, sums

    def pull(self, x: Array) -> tuple[Array, Array]:
        """Minus the gradient of the amplitude loss, and the root mean square misfit."""
        pull, means = self.sweep(AMPLITUDE, x)
        return pull, np.sqrt(means[:, 0])

    def anchor(self, signals: Array, x: Array, exact: Sensing) -> None:
        """Set the products that INCREMENT adds to, from the matrix at its full precision."""
        self.state[signals, :, 0] = exact.forward(x)

    def __getitem__(self, signals: Array) -> Rows:
        self.y = self.y[signals]
        if self.state.size:
            self.state = self.state[signals]
        return self


def require_used_columns(column_power: Array) -> None:
    if not column_power.all():
        unused = np.flatnonzero(column_power == 0)
        raise InputError(
            f"A is rank-deficient: {len(unused)} of its columns hold only zeros, the first being "
            f"column {unused[0]}, so those entries of the signal are never measured; remove them"
        )
