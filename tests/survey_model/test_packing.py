import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from survey_model.errors import InputError
from survey_model.packing import Packer, pack, unpack

ARRAYS = arrays(st.sampled_from(["<f4", ">f8", ">i2", "u1", "?", "<c8"]), array_shapes(min_side=0, max_side=5))


@given(ARRAYS, ARRAYS, st.text())
def test_arrays_come_back_equal_and_little_endian(first, second, text):
    back = unpack(pack({"a": first.T, "deep": [{"b": second}], "text": text}))
    np.testing.assert_array_equal(back["a"], first.T)
    np.testing.assert_array_equal(back["deep"][0]["b"], second)
    assert back["text"] == text
    assert back["a"].dtype.str[0] in "<|"


@given(st.lists(st.tuples(ARRAYS, st.sampled_from([1, 1.0, True, "1", np.zeros(2)])), max_size=4))
def test_a_packer_gives_the_same_bytes_whatever_it_packed_before(values):
    packer = Packer()
    for array, step in values:
        for arrays_given in ({"a": array}, {"a": array[::-1]}, {"a": array, "b": [1]}, {}):
            for value in ({"step": step, "arrays": arrays_given}, {"step": 1, "arrays": arrays_given}, {"step": step}):
                assert packer.pack(value) == pack(value)
                assert packer.pack(value) == pack(value)


@given(st.data())
def test_a_damaged_payload_raises_nothing_but_an_input_error(data):
    content = pack({"a": np.arange(6.0).reshape(2, 3)})
    place = data.draw(st.integers(0, len(content)))
    damaged = content[:place] + data.draw(st.binary(max_size=3)) + content[place + data.draw(st.integers(0, 200)) :]
    try:
        assert isinstance(unpack(damaged), dict)
    except InputError as error:
        assert "payload" in str(error)


@pytest.mark.parametrize(("offset", "size"), [(0, -1), (0, -2), (-8, 1), (0, 2**63 - 8), (2**63 - 200, 1000), (8, 1)])
def test_an_array_cant_reach_outside_its_payload(offset, size):
    with pytest.raises(InputError, match="damaged"):
        unpack(pack([{"$array": offset, "dtype": "|u1", "shape": [size]}, np.zeros(8, np.uint8)]))


def test_objects_and_newer_formats_are_refused():
    with pytest.raises(InputError, match="impossible type"):
        unpack(pack({"$array": 0, "dtype": "O", "shape": [1]}))
    with pytest.raises(InputError, match="format 9"):
        unpack(b"WF\x09" + pack({})[3:])
