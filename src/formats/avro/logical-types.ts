// The logical types of Avro that have a type of column. The specification says to ignore any other, and any that is invalid.
import { decimalText } from '../../core/batch/to-values.js';
import { DAY, formatTime, MILLISECOND } from '../../core/duration.js';
import type { SchemaNode } from './schema.js';

/** `convert` turns a stored value into text that is exact, whatever the scale or the unit. */
export type LogicalType = { name: string; convert(stored: never): unknown } & (
  { kind: 'date' | 'time' | 'timestamp' } | { kind: 'decimal'; precision: number; scale: number }
);

type Temporal = [
  base: 'int' | 'long',
  kind: 'date' | 'time' | 'timestamp',
  micros: (ticks: bigint) => bigint,
];

const fromMillis = (ticks: bigint): bigint => ticks * BigInt(MILLISECOND);

const TEMPORAL = new Map<unknown, Temporal>([
  ['date', ['int', 'date', (days) => days * BigInt(DAY)]],
  ['time-millis', ['int', 'time', fromMillis]],
  ['time-micros', ['long', 'time', (ticks) => ticks]],
  ...['timestamp', 'local-timestamp'].flatMap((prefix): [string, Temporal][] => [
    [`${prefix}-millis`, ['long', 'timestamp', fromMillis]],
    [`${prefix}-micros`, ['long', 'timestamp', (ticks) => ticks]],
    [`${prefix}-nanos`, ['long', 'timestamp', (ticks) => ticks / 1000n]],
  ]),
]);

export function logicalTypeOf(node: SchemaNode): LogicalType | 'invalid' | undefined {
  if (node.logicalType === 'decimal') return decimalOf(node);
  const temporal = TEMPORAL.get(node.logicalType);
  if (!temporal) return undefined;
  const [base, kind, microsOf] = temporal;
  if (node.type !== base) return 'invalid';
  const convert = (ticks: bigint | number): unknown => {
    const micros = microsOf(BigInt(ticks));
    const text = formatTime(micros);
    if (kind !== 'time') return kind === 'date' ? text.split(' ')[0] : text;
    // A time outside the day stays a number, which its column refuses.
    return micros >= 0 && micros < DAY ? text.slice(11) : ticks;
  };
  return { name: node.logicalType!, kind, convert };
}

function decimalOf({ type, precision = 38, scale = 0 }: SchemaNode): LogicalType | 'invalid' {
  // The last bound keeps a damaged scale from filling the memory with zeros. It is the most that Postgres allows.
  const isValid =
    [precision, scale].every(Number.isInteger) &&
    precision > 0 &&
    scale >= 0 &&
    scale <= Math.min(precision, 16_383);
  if (!isValid || (type !== 'bytes' && type !== 'fixed')) return 'invalid';
  const convert = (bytes: Buffer): string =>
    decimalText(BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`)), scale);
  return { name: `decimal(${precision},${scale})`, kind: 'decimal', precision, scale, convert };
}
