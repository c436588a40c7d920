# Writes the files pyarrow-case-*.arrow and pyarrow-case-gzip.pq in this folder, with pyarrow.
import decimal

import pyarrow as pa
import pyarrow.parquet as pq

TEXT = ["\ufeffé", None, "a text too long to lie in its view"]

layouts = pa.table(
    {
        "text": pa.array(TEXT),
        "large": pa.array(TEXT, pa.large_string()),
        "view": pa.array(TEXT, pa.string_view()),
        "word": pa.array(TEXT).dictionary_encode(),
        "code": pa.array([b"ab", None, b"cd"], pa.binary(2)),
        "list": pa.array([[1, None], None, []], pa.large_list(pa.int32())),
        "pair": pa.array([[1, 2], None, [3, 4]], pa.list_(pa.int8(), 2)),
        "map": pa.array([[("k", True)], None, []], pa.map_(pa.string(), pa.bool_())),
        "struct": pa.array([{"price": decimal.Decimal("-1.25")}, None, {"price": None}]),
        "at": pa.array([1704456000123456, None, 0], pa.timestamp("us", "Europe/Zurich")),
        "nothing": pa.nulls(3),
    }
)
for name, new, codec in [("file", pa.ipc.new_file, None), ("lz4", pa.ipc.new_file, "lz4"), ("zstd", pa.ipc.new_stream, "zstd")]:
    with new(f"pyarrow-case-{name}.arrow", layouts.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as out:
        out.write_table(layouts, max_chunksize=2)

# Random numbers do not shrink, so gzip stores them as they are, and a change to one breaks nothing but the checksum.
numbers = [pow(7, n + 100, 2**63 - 25) for n in range(200)]
pq.write_table(
    pa.table({"flat": numbers, "nested": [[n ^ 0x5555555555555555] for n in numbers]}),
    "pyarrow-case-gzip.pq",
    **dict(compression="gzip", data_page_version="1.0", use_dictionary=False, write_statistics=False, store_schema=False),
)
