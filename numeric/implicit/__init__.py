"""The Dirac solution of any system, as a boundary-value problem in time.

The method is Gauss collocation, with discontinuous Galerkin derivatives in time that take their jumps from the next
step. That couples the steps, so Newton's method solves a *window* of them at once, and the window moves along the span.

Dirac's solution for a prescribed force is in section III of Lanir, Ori and Sela, arXiv:1704.05506. For the derivative
with a jump term, see "Discontinuous Galerkin and related methods for ODE", doi:10.1007/s10915-023-02233-2. Collocation,
Newton's method and refinement by the defect make up the same loop as in SciPy's `solve_bvp`, which refers to Ascher,
Mattheij and Russell, "Numerical solution of boundary value problems for ordinary differential equations".

Start reading at `march.py`. Each of these imports only those above it:

    collocation/      the window, its polynomials, the collocation equations and the tolerance
    nonlinear/        the predictor, Newton's method, the Jacobian and its linear solver
    boundary/         the boundary conditions at a window's two ends
    mesh/             the error estimate, boundary layers and mesh refinement
    continuation.py   from eps = 0, where the terms with eps are strong
    march.py          extends the window, and hands out what is final
    output/           dense output, events and diagnostics
    run.py            one run in float64, which `method.py` prepares from a plan
    trial_march.py    tells in float64 how far a reference is, and how many stages it needs
    precise.py        one run in mpmath, which `reference.py` repeats until its digits are confirmed

Fields have a solver of their own, in `fields/`.

These modules let NaN and overflow pass, and check for them. Callers silence NumPy with `np.errstate`.
"""

STAGES = 16  # by default. The cost of a step is mostly NumPy's overhead, so few long steps are cheapest.
