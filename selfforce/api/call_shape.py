"""One shape of call: a function whose first parameter is a scheme or a force also takes `(equations, init)`."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, TypeVar

from selfforce.api.arguments import is_scheme_name, listed
from symbolic.equations.system import is_equation
from symbolic.errors import InputError
from symbolic.turns import in_turn

Value = TypeVar("Value")

PLACES = ("equations", "init")  # as in `evolve`


def holds_equations(argument: object) -> bool:
    """The path of a scheme file is no equation, even if it has `=` in it."""
    if isinstance(argument, str) and not ("=" in argument and is_scheme_name(argument)):
        return False
    return any(map(is_equation, listed(argument)))


def equations_first(function: Callable[..., Value]) -> Callable[..., Value]:
    """Pass on equations in the first place, and initial values in the second, as `equations=` and `init=`.

    That leaves the function's own first parameter free to be given by name, as in `analyze(equations, scheme=...)`.
    Its overloads state both shapes for a type checker.
    """

    @wraps(function)
    def by_name(*args: Any, **kwargs: Any) -> Value:
        # An iterator would be used up by looking into it.
        places = [list(argument) if isinstance(argument, Iterator) else argument for argument in args]
        if len(places) > len(PLACES):
            raise TypeError(f"{function.__name__}() takes all but the equations and init by name.")
        if not places or not holds_equations(places[0]):
            if len(places) > 1:
                raise InputError("A second argument is init, which goes with equations. An equation needs its `=`.")
            return function(*places, **kwargs)
        for name, argument in zip(PLACES, places, strict=False):
            if kwargs.get(name) is not None:
                raise InputError(f"Give {name} once, by its place or by its name.")
            kwargs[name] = argument
        return function(**kwargs)

    return in_turn(by_name)
