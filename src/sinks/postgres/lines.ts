import { DataType, type Field, type RecordBatch } from 'apache-arrow';
import { takeRows } from '../../core/batch/batch.js';
import { asBuffer } from '../../core/batch/layout.js';
import { spanAt, spansOf } from '../../core/batch/spans.js';
import { namesOf } from '../../core/names.js';
import type { Refuse, SinkContext } from '../../core/sink.js';
import { childrenOf, isHugeint, isText, typeName } from '../../core/batch/types.js';
import { BatchQuery } from '../../sql/duckdb/batch-table.js';
import type { Database } from '../../sql/duckdb/database.js';
import { quoteName } from '../../sql/quote.js';
import { netChanges } from '../upserts.js';

// Rows as lines of COPY's text format. With a key, each line starts with one more field: t to delete, or f to write.

const TYPES: Record<string, string> = {
  tinyint: 'smallint',
  utinyint: 'smallint',
  usmallint: 'integer',
  uinteger: 'bigint',
  ubigint: 'numeric(20)',
  float: 'real',
  double: 'double precision',
  string: 'text',
  binary: 'bytea',
};

export function postgresType(type: DataType): string {
  if (childrenOf(type).length > 0) return 'jsonb';
  return isHugeint(type) ? 'numeric(39)' : (TYPES[typeName(type)] ?? typeName(type));
}

function hasFloats(type: DataType): boolean {
  return DataType.isFloat(type) || childrenOf(type).some((child) => hasFloats(child.type));
}

/** JSON has no NaN or infinity, so they become strings, as in Postgres's `to_jsonb`. The pattern passes over what is a string already. */
function jsonSql(value: string, type: DataType): string {
  const json = `to_json(${value})::VARCHAR`;
  if (!hasFloats(type)) return json;
  const quoting = String.raw`regexp_replace(${json}, '"((?:[^"\\]|\\.)*)"|(NaN|-?Infinity)', '"\1\2"', 'g')`;
  return `CASE WHEN contains(${json}, 'NaN') OR contains(${json}, 'Infinity') THEN ${quoting} ELSE ${json} END`;
}

/** JSON's escape for NUL, with the backslash doubled for COPY. */
const ESCAPED_NUL = String.raw`\\u0000`;
/** The same, where its backslash is not itself escaped in the JSON. */
const TRUE_ESCAPED_NUL = /(?<!\\)(\\{4})*\\\\u0000/;

function fieldSql({ name, type }: Field): string {
  const value = quoteName(name);
  if (DataType.isBinary(type)) return String.raw`'\\x' || hex(${value})`;
  if (!isText(type) && childrenOf(type).length === 0) return `${value}::VARCHAR`;
  const text = isText(type) ? value : jsonSql(value, type);
  return String.raw`replace(replace(replace(replace(${text}, '\', '\\'), chr(10), '\n'), chr(13), '\r'), chr(9), '\t')`;
}

/** What the lines of a piece hold. It comes first in each, since a restart may bring other columns while rows are staged. */
export type Heading = { columns: string[]; key?: string[] };

export async function lineEncoder(
  { fields, updating }: SinkContext,
  key: readonly Field[] | undefined,
  database: Database,
  isJsonb: (column: string) => boolean,
): Promise<(rows: RecordBatch, refuse: Refuse) => Promise<Buffer>> {
  const values = fields.map((field) => String.raw`coalesce(${fieldSql(field)}, '\N')`);
  const query = await BatchQuery.create(
    database,
    fields,
    (table) => `SELECT concat_ws(chr(9), ${values}) || chr(10) FROM ${table}`,
  );
  const heading = Buffer.from(
    `${JSON.stringify({ columns: namesOf(fields), key: key && namesOf(key) } satisfies Heading)}\n`,
  );
  const flags = ['f\t', 't\t'].map((flag) => Buffer.from(key ? flag : ''));
  const nested = fields.flatMap(({ name, type }, at) => (childrenOf(type).length > 0 ? { name, at } : []));
  const hasNestedNul = (line: Buffer): boolean => {
    const texts = line.includes(ESCAPED_NUL) ? line.toString().split('\t') : undefined;
    return (
      texts !== undefined && nested.some(({ name, at }) => isJsonb(name) && TRUE_ESCAPED_NUL.test(texts[at]))
    );
  };
  return async (given, refuse) => {
    const changes = updating ? netChanges(given, key!) : undefined;
    const lines = spansOf(
      (await query.run(changes ? takeRows(given, changes.kept) : given)).data.children[0],
    );
    const mayNestNul = nested.length > 0 && asBuffer(lines.bytes).includes(ESCAPED_NUL);
    if (!key && !mayNestNul && !lines.bytes.includes(0))
      return Buffer.concat([heading, lines.bytes.subarray(lines.starts[0], lines.ends.at(-1))]);
    const parts: Buffer[] = [heading];
    for (let row = 0; row < lines.starts.length; row++) {
      const line = spanAt(lines, row)!;
      if (line.includes(0) || (mayNestNul && hasNestedNul(line)))
        refuse(changes?.kept[row] ?? row, 'it has a NUL character, which text in Postgres cannot hold');
      else parts.push(flags[changes?.deletes[row] ?? 0], line);
    }
    return Buffer.concat(parts);
  };
}

export function readPieces(pieces: readonly Buffer[]): { heading: Heading; lines: Buffer } {
  const starts = pieces.map((piece) => piece.indexOf('\n') + 1);
  return {
    heading: JSON.parse(pieces[0].toString('utf8', 0, starts[0])) as Heading,
    lines: Buffer.concat(pieces.map((piece, at) => piece.subarray(starts[at]))),
  };
}

/** Where each line starts, and last where the final one ends. */
export function lineOffsets(lines: Buffer): number[] {
  const offsets = [0];
  for (let end = 0; (end = lines.indexOf(0x0a, end) + 1) > 0;) offsets.push(end);
  return offsets;
}
