import gc

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from selfforce.api.equations.given import Given
from selfforce.api.equations.posing import pose
from selfforce.cli import main
from selfforce.results.base import Notes
from symbolic.equations.notation import OwnNames

gc.set_threshold(50_000, 20, 100)  # SymPy and Numba make many objects and little garbage
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionfinish():
    """Pytest then collects garbage five times, and each would walk through all of SymPy's and Numba's caches."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives (exit status, standard output, standard error)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exit:
            main([str(argument) for argument in arguments])
        return (exit.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def standing_wave():
    def amplitude(eps, k, t, top=3):
        """Of a mode of u_tt = u_xx + eps times a higher derivative, from 1 at rest."""
        rate = min(np.roots([eps, *[0] * (top - 3), -1, 0, -(k**2)]), key=lambda root: abs(root - 1j * k))
        return ((1 + 1j * rate.real / rate.imag) * np.exp(rate * t)).real[:, None]

    return amplitude


@pytest.fixture
def posed():
    """The `Problem` that `evolve` would make of these arguments."""

    def problem(equations, init, *, eps=None, params=None, guess=None, direction=1, **others):
        return pose(Given(equations, init, eps, params, guess, OwnNames(), **others), Notes(), direction)

    return problem
