import { randomUUID } from 'node:crypto';
import type { Connection } from '../duckdb/connection.js';
import type { Database } from '../duckdb/database.js';
import { SqlError } from '../duckdb/errors.js';
import { quoteText } from '../quote.js';
import {
  aliased,
  type Expression,
  nodesIn,
  overwrite,
  type Query,
  type Select,
  select,
  type TableRef,
} from './syntax.js';

interface Serialized {
  error: boolean;
  error_type?: string;
  error_message?: string;
  position?: string;
  statements: { node: Query }[];
}

// A JSON string, or a number that JSON.parse would round or refuse, or whose ".0" it would forget.
const FRAGILE_NUMBER =
  /"(?:[^"\\]|\\.)*"|(-?\d{16,}(?![.\de])|-?\d+(?:\.\d+)?[eE][+-]?\d+|-?\d+\.\d+|-?Infinity)/g;

const NOT_FINITE = /"(?:[^"\\]|\\.)*"|(-?Infinity|NaN)/g;

/** Writes a double, given the digits with which DuckDB would write it. Those have no exponent, so they read back as a decimal. */
export type SpellDouble = (digits: string) => string;

const PLAIN_DOUBLE = /"id":"DOUBLE","type_info":null\},"is_null":false,"value":\{"digits":"(-?[\d.]+)"\}/g;

const REMEMBERED = { count: 64, characters: 2 ** 15 };

/** Text to syntax tree and back, by DuckDB's own parser. */
export class Parser {
  /** Version 0.1.0 ran `1e2` in a stream as a decimal. A job that it began goes on doing so, since its state has those types. */
  doublesAsDecimals = false;
  readonly spellDouble: SpellDouble = (digits) => (this.doublesAsDecimals ? digits : `${digits}e0`);

  /** Planning a query translates some parts of it several times. */
  private readonly translations = new Map<string, string>();

  constructor(readonly database: Database) {}

  /** Gives `undefined` for valid SQL that is not one plain SELECT, which DuckDB cannot serialise. */
  async tryQuery(sql: string): Promise<Query | undefined> {
    const json = await this.call('json_serialize_sql', sql);
    const exact = json.replace(FRAGILE_NUMBER, (match, digits?: string) =>
      digits ? `{"digits":"${digits}"}` : match,
    );
    const parsed = JSON.parse(exact) as Serialized;
    if (parsed.error_type === 'parser') {
      const line = sql.slice(0, Number(parsed.position ?? 0)).split('\n').length;
      throw new SqlError(
        'Parser',
        `${parsed.error_message}${sql.trim().includes('\n') ? `, line ${line}` : ''}`,
      );
    }
    if (json.includes('Infinity')) spellInfinities(parsed);
    return parsed.error || parsed.statements.length !== 1 ? undefined : parsed.statements[0].node;
  }

  /** The bound plan of a query, before it is optimised, or the kind of error that DuckDB gives for it. */
  async plan(sql: string, on?: Connection): Promise<{ plans?: object[]; error_type?: string }> {
    await this.database.defineMacros();
    const query = `SELECT CAST(json_serialize_plan(${quoteText(sql)}, optimize := false) AS VARCHAR)`;
    const json = await (on?.value<string>(query) ?? this.database.use((own) => own.value<string>(query)));
    // DuckDB writes constants that are not finite as bare words, which JSON does not allow.
    return JSON.parse(json.replace(NOT_FINITE, (match, word?: string) => (word ? 'null' : match))) as object;
  }

  async query(sql: string): Promise<Query> {
    const query = await this.tryQuery(sql);
    if (!query) throw new SqlError('Parser', 'expected one SELECT statement');
    return query;
  }

  async expression(sql: string): Promise<Expression> {
    return ((await this.query(`SELECT ${sql}`)) as Select).select_list[0];
  }

  async tableRef(sql: string): Promise<TableRef> {
    return ((await this.query(`SELECT 1 FROM ${sql}`)) as Select).from_table;
  }

  async sqlOf(query: Query, spell = this.spellDouble): Promise<string> {
    // Each double passes through DuckDB as a string, with a mark that none of the user's strings can have.
    let mark: string | undefined;
    const json = JSON.stringify({ error: false, statements: [{ node: query }] })
      .replace(
        PLAIN_DOUBLE,
        (_, digits: string) =>
          `"id":"VARCHAR"},"is_null":false,"value":"${(mark ??= randomUUID())}${digits}"`,
      )
      .replace(/\{"digits":"([^"]*)"\}/g, '$1');
    const sql = await this.call('json_deserialize_sql', json);
    return mark ? sql.replace(new RegExp(`'${mark}(.*?)'`, 'g'), (_, digits: string) => spell(digits)) : sql;
  }

  async expressionSql(expression: Expression, spell?: SpellDouble): Promise<string> {
    return (await this.sqlOf(select([aliased(expression, '')]), spell)).slice('SELECT '.length);
  }

  /** What DuckDB calls a column that has this value and no alias. */
  nameOf(expression: Expression): Promise<string> {
    return this.expressionSql(expression, (digits) => digits);
  }

  async expressionsSql(expressions: readonly Expression[], spell?: SpellDouble): Promise<string[]> {
    const texts: string[] = [];
    for (const expression of expressions) texts.push(await this.expressionSql(expression, spell));
    return texts;
  }

  /** The value of a constant expression, cast to `type`. */
  async evaluate<T>(expression: Expression, type: string): Promise<T> {
    const sql = `SELECT CAST(${await this.expressionSql(expression)} AS ${type})`;
    return this.database.use((connection) => connection.value<T>(sql));
  }

  private async call(name: string, argument: string): Promise<string> {
    const { translations } = this;
    const key = `${name} ${argument}`;
    const text =
      translations.get(key) ?? (await this.database.use((connection) => connection.call(name, argument)));
    if (translations.size >= REMEMBERED.count) translations.clear();
    if (key.length + text.length <= REMEMBERED.characters) translations.set(key, text);
    return text;
  }
}

/** A literal such as `1e999` is infinite, and DuckDB cannot read such a constant back, so it becomes a cast of text. */
function spellInfinities(tree: unknown): void {
  for (const node of nodesIn(tree) as Expression[]) {
    const digits = node.class === 'CONSTANT' && (node.value!.value as { digits?: string } | null)?.digits;
    if (!digits || !digits.endsWith('Infinity')) continue;
    const child = { ...node, alias: '', value: { type: { id: 'VARCHAR' }, is_null: false, value: digits } };
    overwrite(node, {
      class: 'CAST',
      type: 'OPERATOR_CAST',
      alias: node.alias,
      child,
      cast_type: { id: 'DOUBLE' },
    });
  }
}
