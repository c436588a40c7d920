import type { Field } from 'apache-arrow';
import { listType } from '../../../core/batch/types.js';
import { SqlError } from '../../../sql/duckdb/errors.js';
import type { ReadOnlyDatabase } from '../../../sql/duckdb/read-only.js';
import type { QueryLimits } from '../../options.js';
import { encodeBounded } from '../../sandbox/bounded.js';
import { refusal } from '../errors.js';
import { type ColumnDescription, type Formats, isBinary } from '../wire/messages.js';
import { dataRows } from './data-rows.js';
import { oidParameters, spelled, withParameters } from './parameters.js';
import { type Assignment, type Client, type Translation, Translator } from './translator.js';
import { mapped, TYPES } from './types.js';

export interface Request extends Client {
  sql: string;
  /** Of the parameters. 0 leaves one to us. */
  types: number[];
}

export interface Binding {
  values: (Uint8Array | null)[];
  valueFormats: Formats;
  /** Of the result's columns. */
  formats: Formats;
}

export type BoundRequest = Request & Binding;

export interface Description {
  types: number[];
  columns: ColumnDescription[];
}

export interface Result {
  columns: ColumnDescription[];
  /** DataRow messages, end to end. */
  rows: Uint8Array;
  /** What the query has set with `set_config`. */
  assignments: Assignment[];
}

const OPENING_BRACE = 0x7b;
const MOST_ASKED_ALONE = 20;

/** The sandbox's side of the Postgres port. */
export class PostgresQueries {
  private readonly translator: Translator;

  constructor(
    private readonly database: ReadOnlyDatabase,
    private readonly limits: QueryLimits,
  ) {
    this.translator = new Translator(database);
  }

  async describe(request: Request): Promise<Description> {
    const types = await this.inferred(request);
    const text = withParameters(request.sql, (at) => spelled(null, types[at], false));
    const translation = await this.translator.translate(text, request);
    return {
      types,
      columns: columnsOf(await this.database.connection.describe(translation.sql), translation),
    };
  }

  async run(request: BoundRequest): Promise<Result> {
    const { values, valueFormats, formats } = request;
    // Text with no type can go in as it is, unless it is an array.
    const needsType = (at: number): boolean =>
      request.types[at] === 0 && (isBinary(valueFormats, at) || values[at]?.[0] === OPENING_BRACE);
    const inferred = values.some((_, at) => needsType(at)) ? await this.inferred(request) : [];
    const text = withParameters(request.sql, (at) => {
      if (!(at in values)) throw refusal('Invalid Input', `there is no parameter $${at + 1}`);
      return spelled(
        values[at],
        needsType(at) ? inferred[at] : request.types[at],
        isBinary(valueFormats, at),
      );
    });
    const translation = await this.translator.translate(text, request);
    const { sql, assignments, listsOids = false } = translation;
    const statement = await this.database.connection.prepare(sql);
    const { queryRows } = this.limits;
    const { bytes, truncated } = await encodeBounded(statement, queryRows, this.limits, (rows) =>
      dataRows(rows, formats, listsOids),
    ).finally(() => statement.close());
    // The protocol has no way to say that rows were left out which every client would show.
    if (truncated)
      throw refusal(
        'Too Large',
        `the answer has more than ${queryRows} rows; add a LIMIT, or raise --query-rows`,
      );
    return { columns: columnsOf(statement.fields, translation), rows: bytes, assignments };
  }

  /** Fills in the types that the client left out, with text where DuckDB cannot tell. */
  private async inferred(request: Request): Promise<number[]> {
    const open = request.types.flatMap((oid, at) => (oid === 0 ? [at] : []));
    const found = open.length > 0 ? await this.typesOf(open, request) : new Map<number, number>();
    // One parameter of an ambiguous type keeps DuckDB from inferring the others.
    for (const at of open.length > 1 ? open.slice(0, MOST_ASKED_ALONE) : []) {
      if (!found.has(at)) for (const entry of await this.typesOf([at], request)) found.set(...entry);
    }
    const oids = oidParameters(request.sql);
    return request.types.map((oid, at) => oid || (oids.get(at) ?? found.get(at) ?? TYPES.text.oid));
  }

  /** The types that DuckDB expects of some parameters, while the others are null. */
  private async typesOf(asked: readonly number[], request: Request): Promise<Map<number, number>> {
    const lists = new Set<number>();
    const text = withParameters(request.sql, (at, isList) => {
      if (!asked.includes(at)) return spelled(null, request.types[at], false);
      // DuckDB tells nothing if the numbers have gaps.
      const name = `$${asked.indexOf(at) + 1}`;
      return isList && lists.add(at) ? { items: [name], type: '' } : name;
    });
    try {
      const { sql } = await this.translator.translate(text, request);
      return new Map(
        [...(await this.database.connection.parameterTypes(sql))].map(([name, type]) => {
          const at = asked[Number(name) - 1];
          return [at, mapped(lists.has(at) ? listType(type) : type).oid];
        }),
      );
    } catch (error) {
      // A query that is wrong in itself fails again, and more clearly, once its values are in.
      if (error instanceof SqlError) return new Map();
      throw error;
    }
  }
}

function columnsOf(fields: readonly Field[], { names, listsOids }: Translation): ColumnDescription[] {
  return fields.map(({ name, type }, c) => {
    const { oid, size, modifier } = mapped(type, listsOids);
    return { name: (names.length === fields.length && names[c]) || name, oid, size, modifier };
  });
}
