"""Arrays of numbers travel through Spark as bytes.

Spark copies an array one element at a time whenever it crosses to Python, to Parquet or back, which
costs more than most of the maths on it. It copies bytes at once. So `array<double>` is held as
`struct<double:binary>`, whose field names the type of the elements through any join or union.

Only the engine sees this form. `Dataset.fields`, and every table that leaves Spark, have arrays.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from retail_spark.engine.schema import Fields, arrow_type, fields

_ELEMENTS = {"double": np.float64, "float": np.float32, "boolean": np.int8}
PACKED_TYPES = {f"array<{element}>": f"struct<{element}:binary>" for element in _ELEMENTS}
UNPACKED_TYPES = {packed: plain for plain, packed in PACKED_TYPES.items()}
# A null among floats is packed as NaN, and among booleans as this.
_NULL_BOOLEAN = -1


def packed_fields(schema: str | Fields) -> dict[str, str]:
    return {name: PACKED_TYPES.get(kind, kind) for name, kind in fields(schema).items()}


def element_name(kind: str) -> str:
    """From `array<double>` to `double`, which is also the name of the packed form's one field."""
    return kind.removeprefix("array<").removesuffix(">")


def packed_type(kind: str) -> pa.DataType:
    """The Arrow type in which Spark holds a column of this `kind`."""
    if kind in PACKED_TYPES:
        return pa.struct({element_name(kind): pa.binary()})
    return arrow_type(kind)


def pack(table: pa.Table) -> pa.Table:
    for element in _ELEMENTS:
        kind = f"array<{element}>"
        for place, field in enumerate(table.schema):
            if field.type == arrow_type(kind):
                chunks = [_pack(chunk, element) for chunk in table[place].chunks]
                column = pa.chunked_array(chunks, packed_type(kind))
                table = table.set_column(place, field.name, column)
    return table


def unpack(table: pa.Table, *, nan_as_null: bool = False) -> pa.Table:
    """NumPy takes NaN as it is, so only SQL needs the slower `nan_as_null`."""
    for kind in PACKED_TYPES:
        for place, field in enumerate(table.schema):
            if field.type == packed_type(kind):
                chunks = [
                    from_binary(chunk.flatten()[0], kind, nan_as_null=nan_as_null)
                    for chunk in table[place].chunks
                ]
                column = pa.chunked_array(chunks, arrow_type(kind))
                table = table.set_column(place, field.name, column)
    return table


def _pack(arrays: pa.ListArray, element: str) -> pa.StructArray:
    values = arrays.flatten()
    if element == "boolean":
        values = values.cast(pa.int8()).fill_null(_NULL_BOOLEAN)
    flat = values.to_numpy(zero_copy_only=False)
    lengths = pc.list_value_length(arrays).fill_null(0).to_numpy()
    offsets = pa.array(np.r_[0, np.cumsum(lengths, dtype=np.int64)] * flat.itemsize, pa.int32())
    buffers = [None, offsets.buffers()[1], pa.py_buffer(flat)]
    cells = pa.Array.from_buffers(pa.binary(), len(arrays), buffers)
    return pa.StructArray.from_arrays([cells], [element], mask=_null_mask(arrays))


def from_binary(cells: pa.BinaryArray, kind: str, *, nan_as_null: bool = False) -> pa.ListArray:
    """Arrays of this `kind` from their bytes. The values are not copied."""
    if cells.null_count == len(cells):
        return pa.nulls(len(cells), arrow_type(kind))
    element = element_name(kind)
    _, offset_buffer, data = cells.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(cells) + 1, offset=4 * cells.offset)
    flat = np.frombuffer(data[offsets[0] : offsets[-1]] if data else b"", _ELEMENTS[element])
    if element == "boolean":
        values = pa.array(flat > 0, mask=flat == _NULL_BOOLEAN)
    else:
        values = pa.array(flat, from_pandas=nan_as_null)
    starts = (offsets - offsets[0]) // flat.itemsize
    return pa.ListArray.from_arrays(starts, values, mask=_null_mask(cells))


def _null_mask(column: pa.Array) -> pa.Array | None:
    return column.is_null() if column.null_count else None
