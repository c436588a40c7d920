import { type Data, DataType } from 'apache-arrow';
import { formatDuration, formatTime } from '../duration.js';
import { int128At, toDoubles } from './numbers.js';
import { decimalText, intervalAt, itemsReader, mapRows, toValues } from './to-values.js';

/** A column as Spark's `show` spells it: `1521.0`, `2015-04-27 00:00:06`, `[a, b]`, `NULL`. */
export function toText(data: Data): string[] {
  return mapRows(data, textReader(data), 'NULL');
}

function textReader(data: Data): (row: number) => string {
  const { type } = data;
  if (DataType.isList(type)) {
    const items = itemsReader(data, toText);
    return (row) => `[${items(row).join(', ')}]`;
  }
  if (DataType.isMap(type)) {
    const entries = itemsReader(data, (pairs) => {
      const [keys, values] = pairs.children.map(toText);
      return keys.map((key, i) => `${key} -> ${values[i]}`);
    });
    return (row) => `{${entries(row).join(', ')}}`;
  }
  if (DataType.isStruct(type)) {
    const fields = data.children.map(toText);
    return (row) => `{${fields.map((values) => values[row]).join(', ')}}`;
  }
  if (DataType.isDecimal(type)) return (row) => decimalText(int128At(data, row), type.scale);
  if (DataType.isTimestamp(type)) return (row) => formatTime((data.values as BigInt64Array)[row]);
  if (DataType.isDate(type)) {
    const times = toDoubles(data);
    return (row) => formatTime(times[row]).split(' ')[0];
  }
  if (DataType.isInterval(type)) {
    return (row) => {
      const { months, days, micros } = intervalAt(data, row);
      const parts = [months && `${months} months`, days && `${days} days`, micros && formatDuration(micros)];
      return parts.filter(Boolean).join(' ') || formatDuration(0);
    };
  }
  const values = toValues(data);
  if (DataType.isFloat(type))
    return (row) => floatText(values[row] as number, data.values instanceof Float32Array);
  if (DataType.isBinary(type)) {
    const hex = (byte: number): string => byte.toString(16).padStart(2, '0').toUpperCase();
    return (row) => `[${Array.from(values[row] as Uint8Array, hex).join(' ')}]`;
  }
  return (row) => String(values[row]);
}

/** Java's spelling: always a point, and an exponent outside 0.001 to 10 million. */
export function floatText(value: number, single = false): string {
  if (!Number.isFinite(value)) return String(value);
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  let shortest = value;
  for (let digits = 9; single && digits > 0; digits--) {
    if (Math.fround(Number(value.toPrecision(digits))) === value)
      shortest = Number(value.toPrecision(digits));
  }
  const pointed = (digits: string): string => (digits.includes('.') ? digits : `${digits}.0`);
  if (Math.abs(shortest) >= 1e-3 && Math.abs(shortest) < 1e7) return pointed(String(shortest));
  const [mantissa, exponent] = shortest.toExponential().split('e');
  return `${pointed(mantissa)}E${Number(exponent)}`;
}
