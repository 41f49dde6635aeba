"""Gauss collocation in time on the method of lines, solved by Newton's method. An ordinary system is one point.

The unknowns are the Legendre coefficients of each A, in each step and at each point. Every derivative in the equations
is a linear map of those, in t and then in x, so the Jacobian is a sum of such maps times the equations' slopes. With
every jump taken from the past, a step is solved on its own: that is the causal method, with no ceiling. With some taken
from the next step, a window is solved at once: that is the Dirac method for fields.

Start reading at `causal.py`. Each of these imports only those above it:

    window.py           the polynomials of some steps, and the states that they give
    krylov.py           GMRES with a preconditioner
    interfaces.py       what the steps of a window hand to each other
    preconditioner.py   the inverse of the Jacobian with its slopes frozen
    solving.py          a window's equations for Newton's method, and the tolerance
    in_space.py         the constraints at one time: in the first state, and for alpha
    error_estimate.py   the error of a step, and the removal of what stiff modes keep of it
    record.py           the rows, the stop condition and the diagnostics of a run
    floor.py            the floor on a causal step, as the run goes on
    causal.py           step-size control
    runaways.py         which levels look ahead in the Dirac method
    slow_start.py       the start of the others
    dirac.py            the sliding window
"""

DIRAC_STAGES = 10  # by default
