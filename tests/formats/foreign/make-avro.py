# Writes fastavro-messages.json and the files fastavro-case-*.avro in this folder, with fastavro.
import datetime as dt
import io
import json
from decimal import Decimal

import fastavro

NOON = dt.datetime(2024, 1, 5, 12, 0, 0, 250000, dt.timezone.utc)


def record(name="Row", namespace=None, **fields):
    """A field is a type, or a pair of a type and the field's other attributes."""
    pairs = {key: given if isinstance(given, tuple) else (given, {}) for key, given in fields.items()}
    members = [{"name": key, "type": kind, **more} for key, (kind, more) in pairs.items()]
    return {"type": "record", "name": name, **({"namespace": namespace} if namespace else {}), "fields": members}


def logical(base, name, **more):
    return {"type": base, "logicalType": name, **more}


def decimal(precision, scale):
    return logical("bytes", "decimal", precision=precision, scale=scale)


def enum(*symbols, **more):
    return {"type": "enum", "name": "Colour", "symbols": list(symbols), **more}


def array(items):
    return {"type": "array", "items": items}


def versions(*pairs):
    """The versions of a record with the one field `v`, each with its values."""
    return [(record(v=kind), [{"v": value} for value in values]) for kind, *values in pairs]


MILLIS, MICROS = logical("long", "timestamp-millis"), logical("long", "timestamp-micros")
DAY = logical("int", "date")

# Each is a topic: its schemas from the oldest to the newest, with the records that were written under each.
TOPICS = {
    "scale": versions(
        (decimal(9, 2), Decimal("12.34")),
        (decimal(9, 6), Decimal("-1.5"), Decimal("0.000001")),
        ({**decimal(9, 1), "type": "fixed", "name": "Money", "size": 4}, Decimal("-7.5")),
        (decimal(9, 4), Decimal("12.34")),
    ),
    "timestamp-unit": versions((MILLIS, NOON), (DAY, NOON.date()), (logical("long", "time-micros"), NOON.time()), (MICROS, NOON)),
    "time-unit": versions((logical("int", "time-millis"), NOON.time()), (logical("long", "time-micros"), NOON.time())),
    "nested-unit": versions(
        (array({"type": "map", "values": ["null", MICROS]}), [{"k": NOON}]),
        (array({"type": "map", "values": ["null", MILLIS]}), [{"k": NOON}]),
    ),
    "annotation-added": versions(("long", 1500), (MILLIS, NOON)),
    "enum": versions((enum("RED", "BLUE", "GREEN"), "GREEN", "BLUE"), (enum("GREEN", "RED"), "RED")),
    "enum-default": versions((enum("RED", "BLUE"), "RED", "BLUE"), (enum("OTHER", "RED", default="OTHER"), "RED")),
    "made-required": versions((["null", "int"], 1, None), ("long", 2)),
    "made-nullable": versions(("int", 1), (["int", "null"], 2, None), (["null", "long"], 3)),
    "union-narrowed": versions((["null", "int", "string"], 1, "x", None), (["null", "long"], 2)),
    "bytes-to-string": versions(("bytes", "é".encode(), b"\xff"), ("string", "x")),
    "namespace": [
        (record("Row", "old-shop.orders", v="int"), [{"v": 1}]),
        (record("Former", v="int"), [{"v": 2}]),
        (record("Other", v="int"), [{"v": 3}]),
        ({**record("Row", "new-shop.orders", v="int"), "aliases": ["Former"]}, [{"v": 4}]),
    ],
    "defaults": [
        (record(gone=array(record("Gone", x="string")), id="int"), [{"gone": [{"x": "a"}], "id": 1}]),
        (
            record(
                id="int",
                price=(decimal(5, 2), {"default": "\u0004\u00d2"}),
                at=(MILLIS, {"default": 1500}),
                note=(["null", "string"], {"default": "none"}),
                most=("long", {"default": 2**63 - 1}),
                place=(record("Place", city="string", tags=(array("int"), {"default": [1]})), {"default": {"city": "Bern"}}),
            ),
            [{"id": 2, "price": Decimal(1), "at": NOON, "note": None, "most": 0, "place": {"city": "Chur", "tags": []}}],
        ),
    ],
}

FILES = {
    "namespaces": (
        record(
            "Row",
            "my-server.public",
            first=record("a.Item", n=MILLIS),
            second=record("b.Item", n=decimal(5, 2)),
            again="a.Item",
            größe=enum("RED"),
            colour="Colour",
        ),
        [{"first": {"n": NOON}, "second": {"n": Decimal("1.25")}, "again": {"n": NOON}, "größe": "RED", "colour": "RED"}],
    ),
    "unions": (
        record(
            v=["null", "string", "double", MILLIS, decimal(5, 2)],
            event=[record("shop.Created", id=["null", "long"], on=DAY), record("shop.Deleted", id=["null", "long"], on=DAY)],
        ),
        [
            {"v": value, "event": (kind, {"id": 2**62 + 1, "on": NOON.date()})}
            for value, kind in zip([None, "x", float("nan"), NOON, Decimal("12.34")], ["shop.Created", "shop.Deleted"] * 3)
        ],
    ),
    "wrong-base": (
        record(
            a=logical("string", "date"),
            b=logical("int", "timestamp-millis"),
            c=logical("double", "decimal", precision=5, scale=2),
            d=logical("long", "string"),
            e=logical("string", "decimal", precision=5, scale=2),
        ),
        [{"a": "soon", "b": 1500, "c": 1.5, "d": 7, "e": "12.34"}],
    ),
    "past-midnight": (record(v=logical("int", "time-millis")), [{"v": 25 * 3600 * 1000}]),
}


def encoded(schema, value):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, value)
    return out.getvalue().hex()


with open("fastavro-messages.json", "w") as out:
    topics = {
        name: [{"schema": json.dumps(schema), "bodies": [encoded(schema, value) for value in values]} for schema, values in given]
        for name, given in TOPICS.items()
    }
    print(json.dumps(topics, indent=2), file=out)

for name, (schema, values) in FILES.items():
    with open(f"fastavro-case-{name}.avro", "wb") as out:
        fastavro.writer(out, schema, values, sync_marker=b"0123456789abcdef")
