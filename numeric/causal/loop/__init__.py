"""The causal method's stepping loop. From the top down:

    loop.py               takes each member of a batch from its start to its end; begin reading here
    start.py              the initial values
    adaptive_step.py      tries steps until one is accepted; fixed_step.py does so for a given dt
    step_size_control.py  the length of the next step; floor.py has the least that is stable
    attempt.py            solves one step, estimates its error, and accepts it
    collocation.py        the equations of a step, with the coefficients in scheme.py
    fixed_point.py        the iteration that solves them, from starting_values.py until convergence.py ends it
    simplified_newton.py  its correction for steps on which it would diverge
    error_estimate.py     the local error, from the defect; error_norm.py weighs it against the tolerance
    sampling_error.py     what may hide between the samples of a step; features.py looks beyond the ends of a run
    look_ahead.py         the sizes against which quantities count that rise from nothing
    relaxed_tolerance.py  what will do where the floor is in the way
    short_steps.py        when steps have become too short for the run ever to end
    dense_output.py       the solution between the ends of steps
    events.py             the stop, and the rows of the events
    event_location.py     the times at which their conditions become true; conditions.py has what is known of each
    output.py             the rows; alpha.py keeps their alpha accurate
    checkpoints.py        a state from which the Dirac method can take over
    points.py             the loop over the points of a field

The records that they share are in equations.py, stepper.py and batch.py.

It is plain Python on typed records, which Numba compiles. Any function here can also be called as it stands, and with
NUMBA_DISABLE_JIT=1 the whole loop is, with every index checked. Two habits differ from ordinary Python. A loop with a
stride is a `while`, since Numba's `range` would divide to find its length. And `not a < b` is not `a >= b`: it also
holds for NaN.
"""
