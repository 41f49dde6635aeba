"""`study` and `derive` for equations."""

import math
import re

import numpy as np
import pytest

import selfforce as sf
from selfforce.files.pdf import compile_pdf, find_engine

DUFFING = {"equations": "x'' = -x - x^3 + eps*x'''", "init": {"x": 1, "x'": 0}}
LINEAR = {"equations": "x' = -x + eps*x''", "init": {"x": 1}}


def test_errors_are_those_of_evolve_and_as_predicted():
    found = sf.study(**DUFFING, eps=1e-5, dt=[0.05, 1e-5], scheme=["gauss2", "gauss3", "reduced1"], span=(0, 2))
    assert found["status"].tolist() == ["ok", "unstable", "ok", "unstable", "ok", "ok"]
    assert found["predicted_error"][::2] == pytest.approx(found["error"][::2], rel=0.1)
    run, exact = (
        sf.evolve(**DUFFING, eps=1e-5, span=(0, 2), samples=11, **own)
        for own in ({"dt": 0.05, "scheme": "gauss2"}, {"method": "dirac", "rtol": 1e-13})
    )
    assert found["error"][0] == pytest.approx(max(abs(run[x] - exact[x]).max() for x in ("x", "x'")), rel=1e-5)
    assert found["alpha_error"][0] == pytest.approx(abs(run["alpha_x"] - exact["alpha_x"]).max(), rel=1e-3)


def test_a_reduction_is_off_by_its_exact_amount():
    found = sf.study(**LINEAR, eps=[0.1, -0.1], scheme="reduced1", span=(0, 1), samples=2)
    exact = [abs(math.exp(-1 + eps) - math.exp((1 - math.sqrt(1 + 4 * eps)) / (2 * eps))) for eps in (0.1, -0.1)]
    assert found["error"] == pytest.approx(exact, rel=1e-9)


def test_orders_show_over_twenty_decades():
    given = LINEAR | {"span": (0, 1), "samples": 2}
    in_the_step = sf.study(**given, eps=0, dt=[1, 1 / 64], scheme="gauss6", digits=40)
    in_eps = sf.study(**given, eps=[1e-3, 1e-14], scheme="reduced1", digits=31)
    for found, along, order in ((in_the_step, "dt", 12), (in_eps, "eps", 2)):
        assert found["error"][0] / found["error"][-1] > 1e20
        assert found.orders(along)[0]["order"] == pytest.approx(order, abs=0.02)
    mixed = sf.study(**LINEAR, span=(0, 1e-4), samples=2, eps=1e-9, dt=[1e-4, 1e-5], scheme="gauss3", digits=30)
    assert mixed["order"][1] == pytest.approx(3, abs=0.01)
    assert mixed["error"][1] == pytest.approx(1e-9 * 1e-15 / 120, rel=0.01)


def test_round_off_and_missing_references_are_told():
    assert sf.study(**DUFFING, eps=1e-20, dt=0.1, scheme="gauss8", span=(0, 1))["status"].tolist() == ["round-off"]
    failed = sf.study("x' = x^2 + eps*x''", init={"x": 1}, eps=1e-4, dt=0.1, span=(0, 2))
    assert failed["status"].tolist() == ["failed"]


def test_workers_and_checkpoints_give_the_same_rows(tmp_path, cli):
    words = ["study", LINEAR["equations"], "--init", "x=1", "--eps", "1e-3", "--eps", "1e-2", "--scheme", "reduced1"]
    words += ["--span", "0", "1", "--checkpoint", str(tmp_path / "kept"), "-o"]
    assert cli(*words, tmp_path / "a.npz", "--workers", 2, "--plot", tmp_path / "a.png")[0] == 0
    assert cli(*words, tmp_path / "b.npz")[0] == 0
    first, resumed = (sf.load(tmp_path / name) for name in ("a.npz", "b.npz"))
    assert first == resumed
    assert np.array_equal(first["error"], sf.study(**LINEAR, eps=[1e-3, 1e-2], scheme="reduced1", span=(0, 1))["error"])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"scheme": "bdf2"}, "see `stability`"),
        ({"span": None}, "span"),
        ({"dt": None}, "needs its step"),
        ({"force": "t"}, "either"),
        ({"equations": "u_t = u_x + eps*u_tt"}, "not for fields"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(sf.InputError, match=words):
        sf.study(**LINEAR | {"eps": 0.01, "dt": 0.1, "span": (0, 1)} | given)


def test_the_appendix_has_each_part_and_its_orders_are_borne_out(tmp_path):
    found = sf.derive(**DUFFING, eps=1e-3, span=(0, 5))
    found.save(tmp_path / "my paper.md")
    text = (tmp_path / "my paper.md").read_text(encoding="utf-8")
    for part in (
        r"\lambda = \frac{1}{\varepsilon}",
        r"> 6 \varepsilon",
        "it runs away",
        "integral form",
        "left out is",
    ):
        assert part in text
    assert "](my-paper-floor.png)" in text
    assert (tmp_path / "my-paper-floor.png").read_bytes().startswith(b"\x89PNG")
    orders = re.findall(r"\| (\d) \| (\d\.\d+) \|", text)
    assert [int(claimed) for claimed, _ in orders] == [4, 2, 1, 2]
    assert [float(slope) for _, slope in orders] == pytest.approx([4, 2, 1, 2], abs=0.05)
    assert "data:image/png;base64,iVBOR" in found._repr_markdown_()


def test_the_sign_of_eps_and_the_state_decide_what_runs_away():
    fifth = sf.derive(equations="x'' = -x + eps*x'''''").markdown
    assert re.search("> 0`.*one runs away and two decay.*< 0`.*two run away and one decays", fifth)
    assert "Where the right side is positive, it runs away" in sf.derive(equations="x'' = -x + eps*x*x'''").markdown


@pytest.mark.skipif(find_engine() is None, reason="needs TeX")
@pytest.mark.parametrize(
    "equations",
    [
        [f"{x}'' = -{x}/(x^2 + y^2)^(3/2) + eps*{x}'''" for x in "xy"],
        "u_tt = u_xx - k*sin(u) + eps*(u_tttt - 2*u_ttxx + u_xxxx)",
        "x'' = -w^2*x - g*x' + eps*x'''",
    ],
)
def test_no_line_of_an_appendix_overflows(equations):
    source = sf.derive(equations=equations).latex
    assert "Overfull" not in compile_pdf(source)[1]
    assert source.count("x^{2} + y^{2}") <= 1
