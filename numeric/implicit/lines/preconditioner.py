"""An approximate inverse of a window's Jacobian: that of each step's own block, with the slopes frozen.

A step's coefficients are coupled by the scheme's integrals and derivatives. If each derivative is replaced by the
inverse of the integral, which changes little on a step that is long against the extra modes, then one change of basis
decouples them, as in SciPy's Radau. That leaves a small complex system for each pair of stages. On a shorter step
the stages stay coupled. With ends that is costly, and is then done only for the unknowns that have extra derivatives.

Where steps look ahead, a sweep of Gauss-Seidel runs backward through the window, and then one runs forward. Short
steps are coupled too strongly for that, and what they hand to each other is solved for (`interfaces.py`).
"""

from functools import cache, cached_property, lru_cache

import numpy as np

from numeric.backend.arrays import Array, Complex
from numeric.backend.gauss.basis import Basis
from numeric.implicit.lines.interfaces import KEPT_LENGTHS, Interfaces
from numeric.implicit.lines.krylov import LinearMap
from numeric.implicit.lines.window import Scheme, Window
from numeric.linear.frozen_grid import frozen
from numeric.problem.discrete import Slopes

DECOUPLED_STEP = 20  # time constants of the extra modes, from which the stages are decoupled
LONG_STEP = 1000  # the same for other derivatives than the causal one, which are less like that inverse
SHORT_STEP = 3  # and under which the sweeps are slow
MOST_DENSE = 600  # levels times points with ends, for which the interfaces are then solved for


@cache
def _integral_modes(basis: Basis) -> tuple[Complex, Complex, Complex]:
    """The eigenvalues of the integral, one of each conjugate pair; the matrix to their basis, and the one back."""
    values, vectors = np.linalg.eig(basis.integral[:, :-1].T)
    is_kept = values.imag >= 0
    back = vectors * np.where(values.imag > 0, 2, 1)  # the real part then stands for the pair
    return values[is_kept].astype(complex), np.linalg.inv(vectors)[is_kept].T, back[:, is_kept].T


class Preconditioner:
    """`sizes` are those of the unknowns' terms, and `time_constant` is the longest of the extra modes."""

    def __init__(self, slopes: Slopes, scheme: Scheme, sizes: Array, time_constant: float) -> None:
        self.scheme = scheme
        self.sizes = sizes
        self._frozen = frozen(slopes)
        self._time_constant = time_constant
        self._is_periodic = slopes.equations.problem.grid.is_periodic
        self._step_inverse = lru_cache(KEPT_LENGTHS)(self._new_step_inverse)
        self._unit_curves = lru_cache(KEPT_LENGTHS)(self._new_unit_curves)
        self.resolvent = lru_cache(KEPT_LENGTHS)(self._new_resolvent)

    def _new_resolvent(self, h: float) -> LinearMap:
        """From a defect, in any lanes, to the error in A that it causes. For y' = λy it divides by 1 − γhλ."""
        excess = self.scheme.excess
        gamma = np.abs(_integral_modes(self.scheme.basis)[0]).mean()
        weights = np.where(excess > 0, 0, (gamma * h) ** -np.minimum(excess, 0))
        return self._frozen.in_lanes(weights, self.sizes)

    def _new_step_inverse(self, h: float) -> LinearMap:
        """On terms with the axes (unknown, point, degree)."""
        scheme = self.scheme
        magnitudes = h ** -scheme.excess.astype(float)
        is_causal = scheme.has_jumps and not scheme.looks_ahead.any()
        if h >= (DECOUPLED_STEP if is_causal else LONG_STEP) * self._time_constant:
            return self._decoupled(magnitudes)

        of_terms = self._unit_curves(h)[0][..., :-1]
        # Where constraints have extra derivatives beside a runaway, those are only small terms in its equation.
        has_runaway = scheme.looks_ahead.any()
        unknowns = scheme.layout.unknowns
        is_coupled = np.array([each.top > each.order and not (has_runaway and each.in_space) for each in unknowns])
        is_split = not self._is_periodic and is_coupled.any() and not is_coupled.all()
        coupled = np.flatnonzero(is_coupled) if is_split else np.arange(len(unknowns))
        solve = self._frozen.restricted(coupled).factorised(of_terms.swapaxes(1, 2), self.sizes[coupled])
        if not is_split:
            return lambda side: np.asarray(solve(side[..., None])[..., 0], float)
        without_extra = self._decoupled(
            np.where((scheme.excess > 0) & is_coupled[scheme.layout.level_owners], 0, magnitudes)
        )

        def in_two_parts(side: Array) -> Array:
            terms = without_extra(side)
            remainder = side - self._frozen.times(terms[scheme.layout.level_owners] @ of_terms)
            terms[coupled] += solve(remainder[coupled, ..., None])[..., 0].real
            return terms

        return in_two_parts

    def _decoupled(self, magnitudes: Array) -> LinearMap:
        """Each level is its magnitude times a power of the integral over a step of length 1."""
        values, to_modes, from_modes = _integral_modes(self.scheme.basis)
        weights = magnitudes * values[:, None] ** -self.scheme.excess
        solves = [self._frozen.factorised(of_mode[:, None, None], self.sizes) for of_mode in weights]

        def decoupled(side: Array) -> Array:
            modes = side @ to_modes
            for number, solve in enumerate(solves):
                modes[..., number] = solve(modes[..., number, None, None])[..., 0, 0]
            return np.asarray((modes @ from_modes).real)

        return decoupled

    def _new_unit_curves(self, h: float) -> tuple[Array, Array]:
        """A step's curves for each term of 1 in its A's, and for each given value of 1. Those stand as the points."""
        scheme = self.scheme
        stages = scheme.basis.stages
        unknowns = len(scheme.layout.unknowns)
        levels = len(scheme.excess)
        lengths = np.array([h])
        unit_terms = np.broadcast_to(np.eye(stages)[:, None], (unknowns, stages, 1, stages))
        of_terms = scheme.curves(unit_terms, np.zeros((levels, stages)), lengths)
        of_given = scheme.curves(np.zeros((unknowns, levels, 1, stages)), np.eye(levels), lengths)
        return of_terms[:, :, 0], of_given[:, :, 0]

    def solve(self, window: Window, side: Array) -> Array:
        if len(window) == 1:
            return self._step_inverse(window.lengths[0])(side[:, :, 0])[:, :, None]
        looks_ahead = self.scheme.looks_ahead
        steps = list(zip(window.lengths, np.moveaxis(side, 2, 0), strict=True))
        given = np.zeros((len(steps) + 1, *window.given.shape))  # and one to spare, for a step beyond the far end
        is_short = window.lengths.min() < SHORT_STEP * self._time_constant
        if looks_ahead.any() and is_short and (self._is_periodic or window.given.size <= MOST_DENSE):
            unaided = [self._swept(h, part, given[-1])[1] for h, part in steps]
            given[:-1] = self._interfaces.given(window.lengths, unaided)
        elif looks_ahead.any():
            for step in reversed(range(1, len(steps))):
                _, handed = self._swept(*steps[step], given[step])
                given[step - 1, looks_ahead] = handed[looks_ahead]

        terms = np.empty_like(side)
        for step, (h, part) in enumerate(steps):
            terms[:, :, step], handed = self._swept(h, part, given[step])
            given[step + 1, ~looks_ahead] = handed[~looks_ahead]
        return terms

    @cached_property
    def _interfaces(self) -> Interfaces:
        return Interfaces(self.scheme, self._is_periodic, lambda h, given: self._swept(h, 0.0, given)[1])

    def _swept(self, h: float, side: Array | float, given: Array) -> tuple[Array, Array]:
        """One step's terms, and what it hands to its neighbours."""
        scheme = self.scheme
        of_terms, of_given = self._unit_curves(h)
        curves = given.T @ of_given
        terms = self._step_inverse(h)(side - self._frozen.times(curves[..., :-1]))
        curves += terms[scheme.layout.level_owners] @ of_terms
        sides = np.where(scheme.looks_ahead[:, None], scheme.basis.start, scheme.basis.end)
        return terms, (curves @ sides[..., None])[..., 0]
