"""The collocation equations on a window, solved by Newton's method with the linear solver that is handed in."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from numeric.backend.arrays import Array
from numeric.implicit.collocation.discretisation import Discretisation
from numeric.implicit.collocation.window import Window
from numeric.implicit.newton import solved
from numeric.implicit.nonlinear.linear_solver import CondensedLU, Factorise
from numeric.implicit.nonlinear.newton_system import NewtonSystem


@dataclass(frozen=True)
class Converged:
    """A solution of the collocation equations, on the mesh that it was given."""

    window: Window
    system: NewtonSystem  # the last that was used
    allowed: Array  # see `allowed_errors`

    def alpha_tolerance(self, discrete: Discretisation, step: int) -> Array:
        """The error that each unknown's alpha may have in a step, which is no less than its round-off."""
        return np.asarray(discrete.to_alpha @ np.nan_to_num(self.allowed[step] + self.system.noise[step]))


def newton(discrete: Discretisation, window: Window, factorise: Factorise = CondensedLU) -> Converged:
    """Solve from the guess in `window`, or raise `SolverFailure`."""
    linearise = partial(NewtonSystem, discrete, factorise=factorise)
    is_patient = discrete.problem.formulation.has_nonlinear_gains
    last, system = solved(linearise, window, discrete.rtol, is_patient=is_patient)
    return Converged(last.iterate, system, last.allowed)
