"""Arguments are checked against the C's own prototypes."""

import re

import numpy as np
import pytest

from node_agent.core import build, library
from node_agent.core.prototypes import argument_types


@pytest.fixture(scope="module")
def native(built):
    return library.load(build.HOME if build.is_built(build.HOME) else built())


def read_only(array):
    array.flags.writeable = False
    return array


def over_floor():
    """The arguments of a pass that writes 1 / max(floor, tiny) into the sixth."""
    return [1, 2, 4.0, np.ones(2), np.ones(2), np.zeros(2), np.zeros(1), np.zeros(3)]


def test_every_function_of_the_c_is_declared():
    source = "".join(path.read_text() for path in build.HOME.glob("*.c"))
    assert set(argument_types(build.HOME)) == set(re.findall(r"\bcore_(\w+)\(", source))


@pytest.mark.parametrize("tiny", [4, np.int64(4), np.float32(4)])
def test_any_real_number_arrives_as_a_double(core, tiny):
    arguments = over_floor()
    arguments[1:4] = np.int32(2), tiny, read_only(np.ones(2))
    core.run("over_floor", *arguments)
    assert arguments[5].tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("place", "wrong"),
    [
        (1, 2.0),
        (1, np.ones(2, np.intp)),
        (2, None),
        (2, 4j),
        (3, 0),
        (3, None),
        (3, [1.0, 1.0]),
        (3, np.float64(1)),
        (3, np.ones(2, np.float32)),
        (3, np.ones(2, ">f8")),
        (3, np.ones(4)[::2]),
        (3, read_only(np.ones(4)[::2])),
        (3, np.ones((2, 2), order="F")),
        (3, np.zeros(17, np.uint8)[1:].view(float)),
        (7, read_only(np.zeros(3))),
    ],
)
def test_a_wrong_argument_never_reaches_the_c(native, place, wrong):
    arguments = over_floor()
    arguments[place] = wrong
    with pytest.raises(TypeError, match=f"core_over_floor, argument {place + 1}"):
        native.run("over_floor", *arguments)
    assert not arguments[5].any()


@pytest.mark.parametrize("count", [7, 9])
def test_a_wrong_count_never_reaches_the_c(native, count):
    with pytest.raises(TypeError, match=f"takes 8 arguments, not {count}"):
        native.run("over_floor", *[*over_floor(), 0][:count])


def declared(folder, parameter):
    (folder / "new.c").write_text(
        "typedef float Pair[2];\n"
        "typedef struct {\n Pair edges; /* in bins; low first */\n float peak;\n} Region;\n"
        "typedef struct { Size count; double sum; } Mixed;\n"
        "typedef struct { Size count, *places; } List;\n"
        f"Size core_new(Size count,\n    {parameter}) {{ return 0; }}\n"
    )
    return argument_types(folder)["new"][1]


def test_a_structure_is_an_array_of_what_its_fields_share(tmp_path):
    regions = declared(tmp_path, "Region *restrict regions")
    regions.from_param(np.zeros((2, 3), np.float32))
    with pytest.raises(TypeError, match=r"`regions` must be a writable.* of float32"):
        regions.from_param(np.zeros((2, 3)))


@pytest.mark.parametrize("parameter", ["int n", "float x", "Mixed *m", "List *l", "float **rows"])
def test_a_type_that_cannot_be_checked_is_refused(tmp_path, parameter):
    with pytest.raises(TypeError, match="no way to pass"):
        declared(tmp_path, parameter)
