"""A saved file opens whole or is refused at once, and a reader says what it wants in place of a wrong argument."""

import copy
import io
import json
import zlib
from pathlib import Path

import numpy as np
import pytest

import selfforce as sf
from selfforce.files.archive import KEY
from selfforce.files.checkpoint import read_checkpoint

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAVED = sorted(FIXTURES.glob("*.npz"))
each_saved_file = pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)

# Entries of the record that only some files of a kind have.
OPTIONAL = {"method", "stretches", "force", "understood", "call", "composites"}
# Without one of these, a file has arrays that nothing accounts for.
NAMING_ARRAYS = {"events", "monitor"}


def contents(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return arrays, json.loads(str(arrays.pop(KEY)))


def load(arrays, record):
    file = io.BytesIO()
    np.savez(file, **arrays, **{KEY: json.dumps(record)})
    file.seek(0)
    return sf.load(file)


@each_saved_file
def test_an_array_that_is_missing_or_of_the_wrong_shape_or_type_is_refused(path):
    arrays, record = contents(path)
    assert load(arrays, record) == sf.load(path)
    for name, array in arrays.items():
        others = {other: arrays[other] for other in arrays if other != name}
        with pytest.raises(sf.InputError, match=f"the array {name} is missing"):
            load(others, record)
        for wrong in (array[1:], array[..., None], np.array(1.0), np.zeros(array.shape, complex)):
            with pytest.raises(sf.InputError, match="damaged: the array"):
                load(others | {name: wrong}, record)


@each_saved_file
@pytest.mark.parametrize("part", ["inputs", "facts"])
def test_an_entry_of_the_record_that_is_missing_or_of_the_wrong_type_is_refused(path, part):
    arrays, record = contents(path)
    for name in record[part]:
        changed = copy.deepcopy(record)
        changed[part][name] = [[[None]]] if name not in ("position", "momentum") else "n/a"
        with pytest.raises(sf.InputError, match=f"{part}.{name}"):
            load(arrays, changed)
        del changed[part][name]
        if name in NAMING_ARRAYS:
            with pytest.raises(sf.InputError, match="not one that its record accounts for"):
                load(arrays, changed)
        elif name not in OPTIONAL:
            with pytest.raises(sf.InputError, match=f"{part}.{name}.* is missing"):
                load(arrays, changed)


@pytest.mark.parametrize(
    ("part", "name", "entry", "value"),
    [
        ("facts", "composites", "r", {"parts": ["r_1", "r_3"], "size": 2, "is_complex": False}),
        ("facts", "composites", "r", {"parts": ["r_1", "r_2"], "size": 3, "is_complex": False}),
        ("facts", "composites", "z", {"parts": ["z_re", "z_im"], "size": 0, "is_complex": False}),
        ("inputs", "events", "another", "t > 1"),
        ("inputs", "call", "stepping", ["dt"]),
        ("inputs", "call", "init", {"r": None}),
    ],
)
def test_a_record_of_format_2_that_does_not_fit_is_refused(part, name, entry, value):
    arrays, record = contents(FIXTURES / "trajectory-2.npz")
    record[part][name][entry] = value
    with pytest.raises(sf.InputError, match="damaged"):
        load(arrays, record)


def test_an_open_file_is_loaded_and_left_open():
    with open(SAVED[0], "rb") as file:
        assert sf.load(file) == sf.load(SAVED[0])
        assert not file.closed
    with open(SAVED[0]) as text, pytest.raises(sf.InputError, match="binary mode"):
        sf.load(text)
    with pytest.raises(sf.InputError, match="binary mode"):
        sf.load(file)


@pytest.mark.parametrize("name", ["load", "read_force", "read_map", "read_scheme", "report"])
@pytest.mark.parametrize("argument", [None, 0, b"run.npz", ["run.npz"], np.ones(3), "a\0b", io.StringIO("t,F")])
def test_what_is_not_a_path_is_refused_as_that(name, argument):
    with pytest.raises(sf.InputError, match="path"):
        getattr(sf, name)(argument)


def test_a_result_is_saved_only_to_a_path():
    with pytest.raises(sf.InputError, match="not an open file"):
        sf.load(SAVED[0]).save(io.BytesIO())


@pytest.mark.parametrize("row", [None, [], {"error": 1.0}, {"status": "ok", "reason": "", "error": [1.0]}])
def test_a_checkpoint_row_of_the_wrong_form_is_run_again(tmp_path, row):
    released = FIXTURES / "checkpoint-1.0.0.jsonl"
    entry = {"key": "case", "row": row, "crc32": zlib.crc32(json.dumps(["case", row]).encode())}
    path = tmp_path / "cases.jsonl"
    path.write_text(released.read_text() + json.dumps(entry) + "\n")
    assert read_checkpoint(path) == read_checkpoint(released)
    assert len(read_checkpoint(path)) == 3


@pytest.mark.parametrize("placeholder", ["n/a", "N / A", "NA", "NaN", "-Infinity", "null", "TBD", "#N/A", "-", ""])
@pytest.mark.parametrize("scheme", ['{"rho": [1, -1], "sigma": [1, "%s"]}', '{"A": [["%s"]], "b": [1]}'])
def test_a_placeholder_is_no_coefficient(tmp_path, scheme, placeholder):
    path = tmp_path / "scheme.json"
    path.write_text(scheme % placeholder)
    with pytest.raises(sf.InputError, match=r"sigma\[1\]|A\[0\]\[0\]"):
        sf.read_scheme(path)
