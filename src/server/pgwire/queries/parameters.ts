import { asBuffer } from '../../../core/batch/layout.js';
import { DAY, formatTime } from '../../../core/duration.js';
import { quoteText } from '../../../sql/quote.js';
import { isBlank, tokenize } from '../../../sql/dialect/spelling.js';
import { refusal } from '../errors.js';
import { Fields } from '../wire/messages.js';
import { numericText } from './numeric.js';
import { EPOCH_DAYS, EPOCH_MICROS, type PgType, type TypeName, typeOfOid, TYPES } from './types.js';

/** A parameter as SQL: one expression, or one for each item of an array, with DuckDB's name for the array's type. */
export type Spelled = string | { items: string[]; type: string };

/**
 * Puts each `$1` in as `spell` gives it. `= ANY($1)` becomes `IN (...)`, which DuckDB can match to a column of any type;
 * `spell` is told of that by `isList`.
 */
export function withParameters(sql: string, spell: (at: number, isList: boolean) => Spelled): string {
  const tokens = tokenize(sql);
  const code = tokens.flatMap((token, at) => (isBlank(token) ? [] : [at]));
  code.forEach((at, n) => {
    if (!/^\$\d+$/.test(tokens[at])) return;
    const around = [-4, -3, -2, -1, 1].map((step) => tokens[code[n + step]] ?? '');
    const isList = /^(?![<>!] ).* = any \( \)$/is.test(around.join(' '));
    const value = spell(Number(tokens[at].slice(1)) - 1, isList);
    if (typeof value === 'string') tokens[at] = ` ${value} `;
    else if (!isList) tokens[at] = ` CAST([${value.items}] AS ${value.type}) `;
    else
      [tokens[code[n - 3]], tokens[code[n - 2]], tokens[at]] = [
        ' IN ',
        '',
        value.items.join() || 'SELECT NULL WHERE false',
      ];
  });
  return tokens.join('');
}

/** The type of each parameter that is cast to `oid` or `oid[]`, which DuckDB takes for plain integers. */
export function oidParameters(sql: string): Map<number, number> {
  const code = tokenize(sql).filter((token) => !isBlank(token));
  const found = new Map<number, number>();
  code.forEach((token, n) => {
    if (/^\$\d+$/.test(token) && /^: : oid$/i.test(code.slice(n + 1, n + 4).join(' ')))
      found.set(Number(token.slice(1)) - 1, code[n + 4] === '[' ? TYPES.oid.arrayOid : TYPES.oid.oid);
  });
  return found;
}

/** A value of no known type is left as quoted text, which DuckDB reads as whatever fits there, as Postgres does. */
export function spelled(value: Uint8Array | null, oid: number, binary: boolean): Spelled {
  const type = typeOfOid(oid);
  if (value === null) return type ? `CAST(NULL AS ${type.base.sql}${type.isArray ? '[]' : ''})` : 'NULL';
  const bytes = asBuffer(value);
  if (!type && binary) throw refusal('Not implemented', `send a parameter of type ${oid} as text`);
  if (!type) return quoteText(bytes.toString());
  const { base, isArray } = type;
  try {
    if (!isArray) return typed(binary ? binaryText(bytes, base) : bytes.toString(), base);
    const items = binary ? binaryItems(bytes, base) : textItems(bytes.toString());
    return {
      items: items.map((item) => (item === null ? 'NULL' : typed(item, base))),
      type: `${base.sql}[]`,
    };
  } catch {
    throw refusal(
      'Conversion',
      `a parameter is not a valid ${base.shown}${isArray ? '[] of one dimension' : ''}`,
    );
  }
}

function typed(text: string, { name, sql }: PgType): string {
  if (name === 'bytea' && text.startsWith('\\x')) return `from_hex(${quoteText(text.slice(2))})`;
  return `CAST(${quoteText(text)} AS ${name === 'numeric' ? numericType(text) : sql})`;
}

/** Just wide enough for the number, or a double if no decimal holds it. */
export function numericType(text: string): string {
  const [, whole, fraction = ''] = /^[+-]?(\d+)(?:\.(\d*))?$/.exec(text) ?? [];
  const digits = whole === undefined ? Infinity : whole.length + fraction.length;
  return digits <= 38 ? `DECIMAL(${digits}, ${fraction.length})` : 'DOUBLE';
}

function textItems(text: string): (string | null)[] {
  const inner = /^\s*\{(.*)\}\s*$/s.exec(text)![1];
  return (inner.match(/"(?:[^"\\]|\\.)*"|[^\s,"][^,]*/gs) ?? []).map((item) => {
    if (item.startsWith('{')) throw new Error('nested');
    if (item.startsWith('"')) return item.slice(1, -1).replace(/\\(.)/gs, '$1');
    return /^null\s*$/i.test(item) ? null : item.trim();
  });
}

function binaryItems(bytes: Buffer, base: PgType): (string | null)[] {
  const fields = new Fields(bytes);
  const dimensions = fields.bytes(12).readInt32BE();
  if (dimensions > 1) throw new Error('nested');
  const items: (string | null)[] = [];
  for (let left = dimensions && fields.bytes(8).readInt32BE(); left > 0; left--) {
    const item = fields.value();
    items.push(item && binaryText(item, base));
  }
  return items;
}

function binaryText(bytes: Buffer, { name, size }: PgType): string {
  if (size > 0 && name !== 'name' && bytes.length !== size) throw new Error('the wrong size');
  switch (name as TypeName) {
    case 'bool':
      return String(bytes[0] !== 0);
    case 'bytea':
      return `\\x${bytes.toString('hex')}`;
    case 'int2':
    case 'int4':
    case 'oid':
      return String(bytes.readIntBE(0, size));
    case 'int8':
      return String(bytes.readBigInt64BE());
    case 'float4':
      return String(bytes.readFloatBE());
    case 'float8':
      return String(bytes.readDoubleBE());
    case 'numeric':
      return numericText(bytes);
    case 'date':
      return formatTime((bytes.readInt32BE() + EPOCH_DAYS) * DAY).split(' ')[0];
    case 'time':
      return formatTime(bytes.readBigInt64BE()).slice(11);
    case 'timestamp':
    case 'timestamptz':
      return formatTime(bytes.readBigInt64BE() + EPOCH_MICROS);
    case 'interval':
      return `${bytes.readInt32BE(12)} months ${bytes.readInt32BE(8)} days ${bytes.readBigInt64BE()} microseconds`;
    case 'uuid':
      return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
    default:
      return bytes.toString();
  }
}
