"""A real vector at every site, held either site by site or as a few Fourier modes."""

import math
from dataclasses import dataclass

import numpy as np

from qlbm_compiler.base.limits import MAX_ARRAY_VALUES, require_array
from qlbm_compiler.physics.lattice import Array, Size

NEGLIGIBLE = 1e-12
"""The compiler may drop, as rounding, what changes no site by more than this share of the mean density."""


@dataclass(frozen=True, eq=False)
class DenseField:
    values: Array
    """Indexed [*site, component]."""

    @property
    def size(self) -> Size:
        return tuple(self.values.shape[:-1])

    @property
    def components(self) -> int:
        return int(self.values.shape[-1])

    def mean(self) -> Array:
        # NumPy sums one column pairwise. Rows it adds one by one, with an error that grows with their number.
        return np.array([column.mean() for column in self.values.reshape(-1, self.values.shape[-1]).T])

    def norm(self) -> float:
        return float(np.sqrt((self.values**2).sum()))

    def stays_within(self, bound: float) -> bool:
        """Whether no component at any site is larger than the bound."""
        return bool(np.abs(self.values).max() <= bound)

    def transformed(self, matrix: Array) -> "DenseField":
        """The field with `matrix` applied at every site."""
        return DenseField(self.values @ matrix.T)

    def plus(self, constant: Array) -> "DenseField":
        return DenseField(self.values + constant)

    def centred(self, component: int) -> "DenseField":
        """The field without the mean of one component, up to the rounding of what is left."""
        return self.plus(-self.mean() * np.eye(self.values.shape[-1])[component])

    def to_array(self) -> Array:
        return self.values

    def to_modes(self) -> "ModalField":
        spectrum = np.fft.fftn(self.values, axes=range(len(self.size)), norm="forward")
        modes = np.indices(self.size).reshape(len(self.size), -1).T
        return ModalField(self.size, modes, spectrum.reshape(len(modes), -1))

    def __str__(self) -> str:
        return f"dense {'x'.join(map(str, self.size))} field"


@dataclass(frozen=True, eq=False)
class ModalField:
    """The sum over m of `coefficients[m] exp(2 pi i modes[m] . x / size)`. It costs nothing per site."""

    size: Size
    modes: Array
    """Distinct rows of whole numbers, each in [0, size)."""
    coefficients: Array

    @staticmethod
    def summing(size: Size, modes: Array, coefficients: Array) -> "ModalField":
        """The field of any list of modes; those that alias on this lattice are added."""
        distinct, row = np.unique(modes % size, axis=0, return_inverse=True)
        summed = np.zeros((len(distinct), coefficients.shape[1]), dtype=complex)
        np.add.at(summed, row.ravel(), coefficients)
        return ModalField(size, distinct, summed)

    @property
    def components(self) -> int:
        return int(self.coefficients.shape[1])

    def mean(self) -> Array:
        return np.asarray(self.coefficients[~self.modes.any(axis=1)].sum(axis=0).real)

    def norm(self) -> float:
        return math.sqrt(math.prod(self.size) * float((np.abs(self.coefficients) ** 2).sum()))

    def stays_within(self, bound: float) -> bool:
        """Whether no component at any site is larger than the bound.

        On a lattice too large for an array, the modes are assumed to peak at one site.
        """
        if np.abs(self.coefficients).sum(axis=0).max() <= bound:
            return True
        fits = math.prod(self.size) * self.coefficients.shape[1] <= MAX_ARRAY_VALUES
        return fits and DenseField(self.to_array()).stays_within(bound)

    def transformed(self, matrix: Array) -> "ModalField":
        """The field with `matrix` applied at every site."""
        return ModalField(self.size, self.modes, self.coefficients @ matrix.T)

    def plus(self, constant: Array) -> "ModalField":
        modes = np.vstack([self.modes, np.zeros(len(self.size), dtype=int)])
        return ModalField.summing(self.size, modes, np.vstack([self.coefficients, constant]))

    def centred(self, component: int) -> "ModalField":
        """The field with the mean of one component exactly zero."""
        coefficients = self.coefficients.copy()
        coefficients[~self.modes.any(axis=1), component] = 0
        return ModalField(self.size, self.modes, coefficients)

    def keeping(self, keep: Array) -> "ModalField":
        """The field of the coefficients where `keep` is true."""
        rows = keep.any(axis=1)
        return ModalField(self.size, self.modes[rows], np.where(keep, self.coefficients, 0)[rows])

    def to_array(self) -> Array:
        components = self.coefficients.shape[1]
        require_array(math.prod(self.size) * components, f"a field on {'x'.join(map(str, self.size))} sites")
        spectrum = np.zeros((*self.size, components), dtype=complex)
        spectrum[tuple(self.modes.T)] = self.coefficients
        return np.fft.ifftn(spectrum, axes=range(len(self.size)), norm="forward").real.copy()

    def to_modes(self) -> "ModalField":
        return self

    def __str__(self) -> str:
        return f"{'x'.join(map(str, self.size))} field of {len(self.modes)} modes"


Field = DenseField | ModalField


def signed_modes(modes: Array, size: Size | Array) -> Array:
    """The same wave numbers, in the range from -size / 2 up to size / 2."""
    half = np.array(size) // 2
    return np.asarray((modes + half) % size - half)


def root_mean_square(field: Field) -> float:
    """Of the length of the vector, over the sites."""
    return field.norm() / math.sqrt(math.prod(field.size))


def joined(one: Field, other: Field) -> Field:
    """The components of one field, and then those of the other."""
    left, right = one.components, other.components
    return superposed(
        one.transformed(np.eye(left + right, left)), other.transformed(np.eye(left + right, right, -left))
    )


def superposed(one: Field, other: Field, factor: float = 1.0) -> Field:
    """`one + factor * other`, in modes if both are."""
    if isinstance(one, ModalField) and isinstance(other, ModalField):
        coefficients = np.vstack([one.coefficients, factor * other.coefficients])
        return ModalField.summing(one.size, np.vstack([one.modes, other.modes]), coefficients)
    return DenseField(one.to_array() + factor * other.to_array())
