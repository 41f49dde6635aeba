"""Events: none is missed or counted twice, the condition holds in its row, and a doubtful count warns.

The expected times are those of exact solutions. Where eps is 1e-13, they are the solutions at eps = 0.
"""

import numpy as np
import pytest
from numpy import pi

import selfforce as sf
from numeric.causal.workspace import BUFFER_SIZE
from symbolic.errors import AccuracyWarning

pytestmark = pytest.mark.filterwarnings("error::symbolic.errors.AccuracyWarning")

OSCILLATOR = "x'' = -x + eps x'''"
METHODS = {"causal": {"method": "causal"}, "fixed": {"method": "causal", "dt": 0.25}, "dirac": {"method": "dirac"}}
by_each_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def cosine(span, events, phase=0.0, **options):
    """The run whose solution is x = cos(phase + t − t0)."""
    init = {"x": np.cos(phase), "x'": -np.sin(phase)}
    return sf.evolve(OSCILLATOR, init, eps=1e-13, span=span, events=events, **options)


def each_period(phases, end):
    times = np.sort(np.add.outer(2 * pi * np.arange(-1, end / (2 * pi) + 1), phases), axis=None)
    return times[(times > 0) & (times < end)]


def assert_times(result, expected, tolerance=1e-8):
    for name, times in expected.items():
        assert result.events[name]["t"] == pytest.approx(np.array(times, float), rel=0, abs=tolerance), name


# Each of these holds where x > c, but for its edge. Most give no sign of the way in which the margin moves.
ABOVE = {
    "plain": "x > c",
    "highest": "x'' < -c",
    "step": "Heaviside(x - c) > 0.7",
    "floor": "floor(x - c) >= 0",
    "flat": "(x - c)^3 > 0",
    "pole": "1/(x - c) > 0",
    "undefined": "sqrt(x - c) < 5",
}


@by_each_method
@pytest.mark.parametrize("level", [0.3, 0.99996])
def test_a_crossing_counts_once_however_it_is_written(options, level):
    result = cosine((0, 14), ABOVE, params={"c": level}, **options)
    assert_times(result, dict.fromkeys(ABOVE, each_period([-np.arccos(level)], 14)), 1e-7)
    for name, columns in result.events.items():
        assert np.all(-columns["x''"] > level if name == "highest" else columns["x"] >= level), name


@pytest.mark.parametrize("options", [METHODS["causal"], METHODS["dirac"]], ids=["causal", "dirac"])
def test_opposite_changes_within_a_step_are_told_apart(options):
    events = {
        "and": "x > 0 and x < 1e-6",
        "or": "x < 0 or x > 1e-6",
        "island": "sqrt(1e-12 - x^2) > -1",
        "never": "x > 0 and x < -1e-6",
    }
    crossings = each_period([pi / 2, -pi / 2], 12)
    is_falling = np.sin(crossings) > 0
    expected = {"and": crossings - 1e-6 * is_falling, "or": crossings + 1e-6 * ~is_falling, "island": crossings - 1e-6}
    assert_times(cosine((0, 12), events, **options), expected | {"never": []})


@by_each_method
@pytest.mark.parametrize(("depth", "count"), [(1e-8, 3), (-1e-8, 0)])
def test_a_near_graze_is_an_event_on_one_side_only(options, depth, count):
    result = cosine((0, 20), {"top": "x > c"}, phase=2, params={"c": 1 - depth}, **options)
    assert_times(result, {"top": each_period([-2 - np.arccos(1 - abs(depth))], 20)[:count]}, 1e-5)


@by_each_method
def test_the_start_the_end_and_the_ends_of_steps(options):
    expected = {
        "x > 0": [0, 2 * pi],  # for x = sin t
        "x >= 0": [2 * pi],
        "x < 0": [pi],
        "t >= 7": [7],
        "t > 7": [],
        "Heaviside(t - 1) > 0.7": [1],
        "exp(-1e18 (t - 2.1)^2) > 0.5": [2.1 - 1e-9 * np.log(2) ** 0.5],
    }
    events = {condition: condition for condition in expected}
    result = sf.evolve(OSCILLATOR, {"x": 0, "x'": 1}, eps=1e-13, span=(0, 7), events=events, **options)
    assert_times(result, expected, 1e-10)


def test_a_scheme_of_low_order_finds_an_event_in_its_first_step():
    """The midpoint rule has a constant A in each step, and lags by t dt^2/12."""
    events = {name: ABOVE[name] for name in ("plain", "highest")}
    start = -np.arccos(0.3) - 0.003
    result = cosine((0, 14), events, start, params={"c": 0.3}, method="causal", dt=0.02, scheme="gauss1")
    assert_times(result, dict.fromkeys(events, each_period([0.003], 14)), 14 * 0.02**2 / 12)
    assert np.all(result.events["plain"]["x"] > 0.3)


@pytest.mark.parametrize(("start", "direction"), [(5, -1), (1e9, 1)])
def test_a_span_may_run_backward_or_lie_far_from_zero(start, direction):
    result = cosine((start, start + 14 * direction), ABOVE, params={"c": 0.3})
    assert_times(result, dict.fromkeys(ABOVE, start + direction * each_period([-np.arccos(0.3)], 14)), 1e-5)


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_a_jump_of_the_highest_derivative_just_beside_a_crossing(method):
    force = "Piecewise((1 - t, t < 1.001), (1.5 - t, t < 1.6), (1, t < 2), (t - 2.001, True))"
    events = {"up": "x'' > 0"}
    result = sf.evolve(f"x'' = {force} + eps x'''", {"x": 0, "x'": 0}, eps=0, span=(0, 3), method=method, events=events)
    assert_times(result, {"up": [1.001, 1.6, 2.001]})
    assert np.all(result.events["up"]["x''"] > 0)


@pytest.mark.parametrize("eps", [0, 1e-10])
def test_a_crossing_at_a_switch_in_the_state(eps):
    """The solution is made of parabolas, which meet at x = 0 at the odd times."""
    events = {"left": "x < 0"}
    result = sf.evolve("x'' = -sign(x) + eps x'''", {"x": 0.5, "x'": 0}, eps=eps, span=(0, 10), events=events)
    assert_times(result, {"left": [1, 5, 9]})
    assert np.all(result.events["left"]["x"] < 0)


def test_an_event_at_a_hand_over_counts_once():
    def run(**others):
        return sf.evolve("x'' = Heaviside(t - 3) + eps x'''", {"x": 0, "x'": 1}, eps=1e-3, span=(0, 6), **others)

    stretches = run().stretches
    assert [method for _, _, method in stretches] == ["causal", "dirac", "causal"]
    for time, _, _ in stretches[1:]:
        place = run(t=[time])["x"][0]
        for level in place + np.spacing(place) * np.arange(-2, 3):
            result = run(params={"s": time, "c": level}, events={"time": "t >= s", "place": "x > c"})
            assert_times(result, {"time": [time], "place": [time]})


def kicked(**options):
    """The Dirac method hands it back at t = 4.5, where x'' falls, and where the two methods differ on it by 4e-13."""
    equation = "x'' = -x + Heaviside(t - 3) + eps x'''"
    return sf.evolve(equation, {"x": 0, "x'": 1}, eps=1e-2, span=(0, 6), rtol=1e-4, **options)


@pytest.mark.parametrize("samples", [None, 2])
def test_a_crossing_between_the_two_sides_of_a_hand_over_counts_once(samples):
    events = {"down": "x'' < c and t > 4.4", "up": "x'' > c and t > 4.4"}
    time = kicked().stretches[-1][0]
    before, after = kicked(t=[np.nextafter(time, 0), time])["x''"]
    assert before != after
    for level in np.linspace(2 * before - after, 2 * after - before, 7):
        result = kicked(params={"c": level}, events=events, samples=samples)
        assert result.stretches[-1] == (time, 6, "causal")
        assert_times(result, {"down": [time], "up": [4.4]})
        stopped = kicked(params={"c": level}, stop=events["down"], events=events, samples=samples)
        assert stopped.t[-1] == pytest.approx(time, abs=1e-8)
        assert_times(stopped, {"down": stopped.t[-1:]}, 0)


def test_a_stop_just_after_a_hand_over_adds_no_row():
    result = kicked(stop="t > 4.51", events={"late": "t > 4.505"}, t=[1, 4.502, 5])
    assert result.t == pytest.approx([1, 4.502, 4.51])
    assert_times(result, {"late": [4.505]})


@pytest.mark.parametrize("method", ["causal", "dirac"])
@pytest.mark.parametrize(("level", "time"), [(-5e-4, pi - 1.5e-3), (-2e-3, 0)])
def test_a_stop_at_the_start_sees_alpha(method, level, time):
    """To first order x'' = −sin t − eps cos t, so it starts from −eps, and not from its value at eps = 0."""
    start = {"x": 0, "x'": 1}
    result = sf.evolve(OSCILLATOR, start, eps=1e-3, span=(0, 6), params={"c": level}, stop="x'' > c", method=method)
    assert result.t[-1] == pytest.approx(time, abs=1e-5 if time else 0)


def test_implicit_steps_find_events():
    """The equation is stiff, and its solution is cos t."""
    events = {"up": "y > 0", "near": "abs(y) < 1e-6"}
    result = sf.evolve("y' = -1e7 (y - cos(t)) - sin(t) + eps y''", {"y": 1}, eps=0, span=(0, 12), events=events)
    assert result.steps < 1000
    assert_times(result, {"up": each_period([-pi / 2], 12), "near": each_period([pi / 2, -pi / 2], 12) - 1e-6})


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_a_condition_on_a_field_holds_if_it_does_at_any_point(method):
    """The solution is sin x cos t."""
    grid = {"domain": (0, "2 pi"), "points": 16}
    init = {"u": "sin(x)", "u_t": 0}
    events = {"high": "u > 0.5"}
    result = sf.evolve("u_tt = u_xx + eps u_ttt", init, eps=1e-13, span=(0, 7), method=method, events=events, **grid)
    assert_times(result, {"high": [2 * pi / 3, 5 * pi / 3]})
    assert np.all(result.events["high"]["u"].max(axis=1) > 0.5)


def string(init, left, right, **options):
    grid = {"domain": (0, "pi"), "points": 33, "left": left, "right": right}
    return sf.evolve("u_tt = u_xx + eps u_ttt", init, eps=1e-13, span=(0, 9), **grid, **options)


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_the_error_at_a_wall_is_no_event(method):
    """The solution is sin x cos t, and each of these conditions is on its edge at the walls."""
    init = {"u": "sin(x)", "u_t": 0}
    expected = {
        "u < 0": [pi / 2, 5 * pi / 2],
        "u < c": [pi / 2, 5 * pi / 2],
        "u < 0 or u_x > 3": [pi / 2, 5 * pi / 2],
        "u_t > 0": [pi],
        "u_xx > 0": [pi / 2, 5 * pi / 2],
        "u <= 0": [],
        "u <= c": [],
    }
    events = {condition: condition for condition in expected}
    assert_times(string(init, "u = 0", "u = 0", method=method, params={"c": 0}, events=events), expected, 1e-4)
    assert string(init, "u = 0", "u = 0", method=method, stop="u < 0").t[-1] == pytest.approx(pi / 2)


@pytest.mark.parametrize("method", ["causal", "dirac"])
@pytest.mark.parametrize("option", [{"stop": "u < 0"}, {"events": {"below": "u < 0"}}])
def test_a_wall_that_is_given_by_its_rate_cannot_decide_a_condition(method, option):
    init = {"u": "sin(x)", "u_t": 0}
    with pytest.warns(sf.AccuracyWarning) as said:  # A run that stops at once has no alpha either.
        string(init, "u_t = 0", "u_t = 0", method=method, **option)
    assert any("stays on its edge" in str(warning.message) for warning in said)
    assert string(init, "u_t = 0", "u_t = 0", method=method, stop="u < -1/2").t[-1] == pytest.approx(2 * pi / 3)


def test_the_error_in_a_slope_at_a_free_end_is_no_event():
    """The solution is −cos x cos t."""
    result = string({"u": "-cos(x)", "u_t": 0}, "u_x = 0", "u_x = 0", events={"falls": "u_x < 0"})
    assert_times(result, {"falls": [pi / 2, 5 * pi / 2]})


def test_an_event_at_a_driven_wall_holds_in_its_row():
    """The solution is sin(t − x)."""
    init = {"u": "-sin(x)", "u_t": "cos(x)"}
    result = string(init, "u = sin(t)", "u = -sin(t)", events={"high": "u > 0.5 and x < 0.001"})
    assert_times(result, {"high": [pi / 6, 13 * pi / 6]})
    assert np.all(result.events["high"]["u"][:, 0] > 0.5)


@pytest.mark.parametrize(("condition", "is_noted"), [("u_x/x > 1", True), ("u_x > 1", False)])
def test_a_condition_with_no_value_at_the_centre_is_noted(condition, is_noted):
    grid = {"domain": (0, 1), "points": 41, "parity": "even"}
    result = sf.evolve("u_t = x^2", {"u": 0}, span=(0, 1), events={"steep": condition}, **grid)
    assert_times(result, {"steep": [0.5]})  # for u = t x^2
    assert any("centre" in note for note in result.notes) == is_noted


def test_each_particle_has_its_own_events_on_any_number_of_threads():
    """In a unit magnetic field, the momentum turns clockwise at the rate 1/gamma."""
    speeds = np.linspace(0.2, 3, 7)
    call = {"B": (0, 0, 1), "momentum": np.outer(speeds, [1, 0, 0]), "eps": 1e-13, "span": (0, 50), "samples": 2}
    one, three = (sf.track(**call, workers=workers, events={"up": "ux > 0"}).events["up"] for workers in (1, 3))
    assert all(np.array_equal(one[name], three[name]) for name in one)
    for particle, gamma in enumerate(np.hypot(1, speeds)):
        assert one["t"][one["particle"] == particle] == pytest.approx(gamma * each_period([-pi / 2], 50 / gamma))


@by_each_method
def test_events_change_no_digit_of_the_rows(options):
    plain = cosine((0, 14), None, **options)
    watched = cosine((0, 14), ABOVE, params={"c": 0.3}, **options)
    assert all(np.array_equal(plain[name], watched[name]) for name in plain)


@by_each_method
def test_the_stop_is_also_an_event_and_none_follows_it(options):
    events = {"same": "x < c", "later": "x < c - 1e-6"}
    result = cosine((0, 14), events, params={"c": -0.9999}, stop="x < c", **options)
    assert result.t[-1] == pytest.approx(np.arccos(-0.9999), abs=1e-7)
    assert_times(result, {"same": result.t[-1:], "later": []}, 0)


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_a_stop_begins_where_its_formula_is_defined(method):
    result = cosine((0, 14), None, stop="sqrt(-x) < 5", method=method)
    assert result.t[-1] == pytest.approx(pi / 2, abs=1e-9)


def test_more_events_than_the_buffer_holds():
    count = BUFFER_SIZE // 5  # A row has five numbers, and its tags.
    result = cosine((0, 1), {"tick": "sin(w t) < 0"}, params={"w": 2 * pi * (count + 0.25)}, samples=2)
    times = result.events["tick"]["t"]
    assert len(times) == count
    assert np.abs(times * (count + 0.25) - np.arange(count) - 0.5).max() < 1e-8


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_a_condition_that_stays_at_round_off_warns(method):
    with pytest.warns(AccuracyWarning, match="miscounted"):
        sf.evolve(OSCILLATOR, {"x": 1, "x'": 0}, eps=0, span=(0, 2), method=method, events={"e": "x^2 + x'^2 > 1"})


@pytest.mark.parametrize("method", ["causal", "dirac"])
def test_a_gap_that_round_off_might_have_made_warns(method):
    with pytest.warns(AccuracyWarning, match="miscounted"):
        result = cosine((0, 2), {"apart": "abs(x) > 1e-11"}, method=method)
    assert_times(result, {"apart": [pi / 2]})
