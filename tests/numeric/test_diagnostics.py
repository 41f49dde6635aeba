"""The driver reports data, with no words; and every kind of it has its words."""

import numpy as np
import pytest

from numeric.driver import planning
from numeric.driver.solution import solve
from numeric.problem.diagnostics import Diagnostic, Kind, Place, worst_of_each_kind
from numeric.problem.outcome import Outcome, Stretch
from numeric.problem.plan import Request
from numeric.problem.status import Status
from selfforce.api.equations import messages

OSCILLATOR = "x'' = -x + eps x'''"
REST = {"x": 1, "x'": 0}


def solved(problem, end, **options):
    return solve(planning.plan(problem, Request((0.0, end), 1e-10, **options)), lambda _: None)


def test_a_sound_run_has_no_diagnostic(posed):
    assert solved(posed(OSCILLATOR, REST, eps=1e-3), 3.0).diagnostics == []


def test_a_diagnostic_names_the_column_that_is_worst_off(posed):
    problem = posed(["y' = 0", OSCILLATOR], {"y": 1} | REST, eps=0.1)
    (diagnostic,) = solved(problem, 4.0, method="dirac", dt=1.0, stages=2).diagnostics
    assert (diagnostic.kind, diagnostic.place.column.unknown.name) == (Kind.COARSE_DIRAC_STEP, "x")


def test_a_failure_has_its_reason_and_its_advice_as_data(posed):
    (outcome,) = solved(posed(OSCILLATOR, REST, eps=0.2), 3.0, method="causal").outcomes
    assert outcome.status == Status.NOT_SEPARATE
    assert Kind.DIRAC_HAS_NO_FLOOR in [advice.kind for advice in outcome.advice]


def test_a_missing_boundary_condition_has_its_end_and_its_count(posed):
    problem = posed("u_tt = u_xx", {"u": 0, "u_t": 0}, domain=(0, 1), points=20, left="u = 0", right=[])
    with pytest.raises(planning.IllPosed) as refusal:
        solved(problem, 1.0)
    assert refusal.value.diagnostic[:2] == (Kind.CONDITION_COUNT, 1)
    assert refusal.value.diagnostic.place.side == 1


def test_the_worst_of_each_kind_is_kept():
    sizes = [(Kind.FLOOR, 1e-8), (Kind.ROUGH, 1e-3), (Kind.FLOOR, 1e-5), (Kind.FLOOR, 1e-7)]
    kept = worst_of_each_kind(Diagnostic(kind, size) for kind, size in sizes)
    assert {diagnostic[:2] for diagnostic in kept} == {(Kind.FLOOR, 1e-5), (Kind.ROUGH, 1e-3)}


@pytest.mark.parametrize("kind", Kind)
def test_every_kind_has_words_with_no_blank_left(posed, kind):
    text = messages.worded(posed(OSCILLATOR, REST, eps=0.1), Diagnostic(kind, 0.5, Place(time=2.0, name="u", side=0)))
    assert text.endswith(".")
    assert "{" not in text


@pytest.mark.parametrize(
    "status", [status for status in Status if status > Status.RUNNING and status != Status.GIVES_WAY]
)
def test_every_ending_has_words(posed, status):
    method = "dirac" if status >= Status.UNDEFINED else "causal"
    outcome = Outcome(np.empty((0, 5)), status, 2.5, (Stretch(0, 2.5, method),), 1)
    assert messages.ending(posed(OSCILLATOR, REST, eps=0.1, direction=-1), outcome).startswith("Ended at t = -2.5: ")
