"""What the compiled loop calls outside itself: Python functions, and the generated code of the equations."""

from collections.abc import Callable
from functools import partial

from numeric.backend.arrays import WIDTH
from numeric.backend.machine_code import compiled
from numeric.backend.native.records import Procedure, Rows
from numeric.causal.field_routines import field_routine
from numeric.causal.loop.batch import Batch
from numeric.causal.loop.equations import Routine
from numeric.problem.problem import Problem
from numeric.problem.routines import RoutineName, code_of, run_in_numpy
from symbolic.turns import in_turn


class Callbacks:
    """An exception cannot pass through compiled code. The first is kept in `failure`, and makes the loop return."""

    def __init__(self, batch: Batch) -> None:
        self.failure: BaseException | None = None
        self._batch = batch

    def procedure(self, function: Callable[[], None], is_symbolic: bool = True) -> Procedure:
        """Let the loop call a Python function. Only one that may call SymPy or mpmath waits for its turn."""
        if is_symbolic:
            function = in_turn(function)

        def guarded() -> None:
            if self.failure:
                return
            try:
                function()
            except BaseException as error:
                self.failure = error
                self._batch.budget = 0

        return Procedure(guarded)

    def routine(self, problem: Problem, name: RoutineName, slots: Rows) -> Routine:
        """A routine that is written and compiled when it is first called, since most runs need only some."""

        def first_call() -> None:
            routine.procedure, routine.constants = self._prepared(problem, name, slots)
            routine.procedure(slots, routine.constants)

        routine = Routine(procedure=self.procedure(first_call), constants=slots)
        return routine

    def _prepared(self, problem: Problem, name: RoutineName, slots: Rows) -> tuple[Procedure, Rows]:
        """The procedure of a routine, and its constants."""
        code = code_of(problem.formulation, name)
        has_many_points = problem.layout.points > 1
        # Over many points, compiled code keeps only largest values, and not the least determinant.
        needs_least = has_many_points and name == "indicators" and not problem.formulation.parts.is_explicit
        function = None if needs_least else compiled(code)
        if function is None:
            return self.procedure(partial(run_in_numpy, problem, name, slots.array)), slots

        procedure = Procedure(function)
        constants = Rows(problem.constants_of(code)[:, None].repeat(WIDTH, 1))
        if has_many_points:
            callback = partial(self.procedure, is_symbolic=bool(problem.ends))
            return field_routine(problem, name, procedure, constants, slots, callback)
        return procedure, constants
