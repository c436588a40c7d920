# Writes the Parquet files in this folder, with pyarrow.
import datetime as dt
import decimal
import random

import pyarrow as pa
import pyarrow.parquet as pq

ROWS = 150
random.seed(1)
r = random.randint
epoch = dt.date(1970, 1, 1)


def exact(digits, scale):
    return lambda: decimal.Decimal(r(1 - 10**digits, 10**digits - 1)).scaleb(-scale)


COLUMNS = {
    "flag": (pa.bool_(), lambda: r(0, 1) == 1),
    "tiny": (pa.int8(), lambda: r(-128, 127)),
    "small": (pa.int16(), lambda: r(-(2**15), 2**15 - 1)),
    "int": (pa.int32(), lambda: r(-3, 3)),
    "big": (pa.int64(), lambda: r(-(2**63), 2**63 - 1)),
    "real": (pa.float64(), lambda: r(-9, 9) / 7),
    "text": (pa.string(), lambda: random.choice(["", "é", "日本", "x" * 200, str(r(0, 999))])),
    "day": (pa.date32(), lambda: epoch + dt.timedelta(r(-999, 999))),
    "ms": (pa.timestamp("ms"), lambda: r(-(10**12), 10**12)),
    "us": (pa.timestamp("us", "UTC"), lambda: r(-(10**15), 10**15)),
    "ns": (pa.timestamp("ns"), lambda: r(-(10**18), 10**18)),
    "ns_utc": (pa.timestamp("ns", "UTC"), lambda: r(-(10**18), 10**18)),
    "d5": (pa.decimal128(5, 2), exact(5, 2)),
    "d18": (pa.decimal128(18, 0), exact(18, 0)),
    "d22": (pa.decimal128(22, 4), exact(18, 4)),
}


def write(name, nulls, **options):
    fields = [pa.field(key, kind, nullable=nulls > 0) for key, (kind, _) in COLUMNS.items()]
    values = [[None if random.random() < nulls else make() for _ in range(ROWS)] for _, make in COLUMNS.values()]
    pq.write_table(
        pa.table(values, schema=pa.schema(fields)),
        f"pyarrow-{name}.parquet",
        **dict(data_page_size=200, write_batch_size=20, row_group_size=100, store_schema=False, write_statistics=False),
        **options,
    )


write("v1-required", 0, compression="none", use_dictionary=False, store_decimal_as_integer=True)
write("v1-int96-gzip", 0.3, compression="gzip", use_deprecated_int96_timestamps=True)
write("v2-snappy", 0.3, compression="snappy", data_page_version="2.0", dictionary_pagesize_limit=100)
write("v2-sparse", 0.95, compression="none", data_page_version="2.0", use_dictionary=False)
pq.write_table(pa.table({"v": [None]}), "pyarrow-case-untyped.pq")

# Nearly all of each half of these files is the values of one column.
noise = [[random.randbytes(8).hex() for _ in range(100)] for _ in range(2)]
for name, options in {
    "none": dict(compression="none", use_dictionary=False),
    "snappy": dict(compression="snappy"),
    "zstd": dict(compression="zstd", use_dictionary=False, data_page_version="2.0"),
}.items():
    pq.write_table(
        pa.table({"flat": noise[0], "nested": [[text] for text in noise[1]]}),
        f"pyarrow-case-checksums-{name}.pq",
        **dict(write_page_checksum=True, data_page_size=500, write_batch_size=50, store_schema=False, write_statistics=False),
        **options,
    )
