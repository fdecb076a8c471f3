import pyarrow as pa
import pytest

from retail_spark.engine.packing import pack, unpack

ARRAYS = pa.table(
    {
        "id": [0, 1, 2, 3],
        "double": pa.array([[0.1, None], None, [], [3.0]], pa.list_(pa.float64())),
        "float": pa.array([[1.5], [None, 2.5], None, [-4.0, 0.0]], pa.list_(pa.float32())),
        "flags": [[True, False], [None], None, [True]],
        "absent": pa.nulls(4, pa.list_(pa.float64())),
        "texts": [["a"], [], None, ["b", None]],
    }
)


@pytest.mark.parametrize("start", range(4))
def test_arrays_come_back_from_any_slice_with_their_nulls(start):
    assert unpack(pack(ARRAYS.slice(start)), nan_as_null=True) == ARRAYS.slice(start)
    assert unpack(pack(ARRAYS).slice(start), nan_as_null=True) == ARRAYS.slice(start)


def test_only_arrays_of_numbers_and_booleans_are_packed():
    packed = [field.name for field in pack(ARRAYS).schema if pa.types.is_struct(field.type)]
    assert packed == ["double", "float", "flags", "absent"]
