import { DataType, type Field } from 'apache-arrow';
import { FreshetError, type Warn } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import { findNamed, namesOf, sameName } from '../../core/names.js';
import type { PostgresTransaction } from '../../clients/postgres/server.js';
import { quoted } from '../../clients/postgres/table-name.js';
import { type Heading, postgresType } from './lines.js';

const MOST_NAME_BYTES = 63;

/** The table that a sink writes. */
export class Table {
  /** Its columns, as Postgres spells them. */
  private columns: string[] = [];
  /** Those of them whose type is not `jsonb`. */
  private notJsonb: string[] = [];

  constructor(
    private readonly sql: string,
    private readonly fields: readonly Field[],
    private readonly key: readonly Field[] | undefined,
    private readonly version: string | undefined,
    private readonly warn: Warn,
  ) {
    const long = fields.find(({ name }) => Buffer.byteLength(name) > MOST_NAME_BYTES);
    if (long)
      throw new FreshetError(
        `Postgres allows ${MOST_NAME_BYTES} bytes in a name; rename the column "${long.name}"`,
      );
  }

  /** Whether it exists. One that does must have every column of the output. */
  async check({ ask }: PostgresTransaction): Promise<boolean> {
    const { rows } = await ask(
      `SELECT attname, atttypid = 'jsonb'::regtype, relpersistence = 'u',
         CASE WHEN atttypid = 'numeric'::regtype AND atttypmod >= 0 THEN (atttypmod - 4) & 65535 END FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
       WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped`,
      [this.sql],
    );
    this.columns = rows.map(([name]) => name!);
    this.notJsonb = rows.flatMap(([name, isJsonb]) => (isJsonb === 't' ? [] : name!));
    if (rows.at(0)?.[2] === 't')
      this.warn(
        `the table ${this.sql} is unlogged, so a crash of Postgres empties it, and its rows are not written again; run ALTER TABLE ${this.sql} SET LOGGED`,
      );
    for (const [name, , , scale] of rows) {
      const { type } = findNamed(this.fields, name!) ?? {};
      if (scale !== null && type && DataType.isDecimal(type) && type.scale > Number(scale))
        this.warn(
          `the column "${name}" of ${this.sql} has ${scale} decimal places, so Postgres rounds the output's ${type.scale}; run ALTER TABLE ${this.sql} ALTER ${quoted(name!)} TYPE ${postgresType(type)}`,
        );
    }
    const missing = this.fields.filter(({ name }) => !this.columns.some((column) => sameName(column, name)));
    if (rows.length > 0 && missing.length > 0) {
      throw new FreshetError(
        `the table has no column "${missing[0].name}"; drop it from the output, or run ALTER TABLE ${this.sql} ${missing.map((field) => `ADD ${definition(field)}`).join(', ')}`,
      );
    }
    return rows.length > 0;
  }

  /** Whether a nested column goes to a `jsonb`, as it does in a table that the sink makes. */
  isJsonb(name: string): boolean {
    return !this.notJsonb.some((column) => sameName(column, name));
  }

  /** A key may be null, as a group's can, so it is unique and not primary. */
  async create({ ask }: PostgresTransaction): Promise<void> {
    const unique = this.key?.length ? [`UNIQUE (${namesOf(this.key).map(quoted)})`] : [];
    await ask(`CREATE TABLE ${this.sql} (${[...this.fields.map(definition), ...unique]})`);
    this.columns = namesOf(this.fields);
  }

  async write({ ask, copy }: PostgresTransaction, heading: Heading, lines: Buffer): Promise<void> {
    const spelled = (name: string): string =>
      quoted(
        this.columns.includes(name) ? name : (this.columns.find((column) => sameName(column, name)) ?? name),
      );
    const [table, columns, key] = [this.sql, heading.columns.map(spelled), heading.key?.map(spelled)];
    if (!key) return copy(`COPY ${table} (${columns}) FROM STDIN`, lines);

    // It lasts as long as the connection, since a new table for each commit would bloat the catalog.
    const scratch = `pg_temp.freshet_${fingerprint(table, columns)}`;
    if ((await ask('SELECT to_regclass($1)', [scratch])).rows[0][0] === null) {
      await ask(
        `CREATE TEMP TABLE ${scratch} ON COMMIT DELETE ROWS AS SELECT true AS freshet_deletes, ${columns} FROM ${table} LIMIT 0`,
      );
      await ask(`ALTER TABLE ${scratch} ADD freshet_order bigserial`);
    }
    await copy(`COPY ${scratch} (freshet_deletes, ${columns}) FROM STDIN`, lines);
    const byKey = key.length > 0 ? ` PARTITION BY ${key}` : '';
    const version =
      this.version && heading.columns.includes(this.version) ? spelled(this.version) : undefined;
    // With a version, the newest of the rows that follow a key's last delete wins, and otherwise that delete.
    const latest = version
      ? `SELECT * FROM ${scratch} WHERE freshet_order IN (SELECT DISTINCT ON (${[...key, 'freshet_deletes IS NULL']}) freshet_order
          FROM (SELECT *, max(freshet_order) FILTER (WHERE freshet_deletes) OVER (${byKey}) AS freshet_deleted FROM ${scratch}) numbered
          WHERE freshet_order >= coalesce(freshet_deleted, 0)
          ORDER BY ${[...key, 'freshet_deletes IS NULL']}, freshet_deletes, ${version} DESC NULLS LAST, freshet_order DESC)`
      : `SELECT * FROM ${scratch} WHERE freshet_order IN (SELECT max(freshet_order) FROM ${scratch}${key.length > 0 ? ` GROUP BY ${key}` : ''})`;
    const isNewer = version ? ` AND (held.${version} IS NULL OR held.${version} <= given.${version})` : '';
    const isWhole = ['true', ...key.map((name) => `${name} IS NOT NULL`)].join(' AND ');
    // Only = can use an index, so the rare keys that hold a null are matched apart.
    for (const [equals, which] of [
      ['=', isWhole],
      ['IS NOT DISTINCT FROM', `NOT (${isWhole})`],
    ]) {
      const matches = ['true', ...key.map((name) => `held.${name} ${equals} given.${name}`)].join(' AND ');
      await ask(`WITH given AS (${latest} AND ${which}),
        deleted AS (DELETE FROM ${table} held USING given WHERE ${matches}${isNewer} AND freshet_deletes),
        updated AS (UPDATE ${table} held SET ${columns.map((name) => `${name} = given.${name}`)} FROM given WHERE ${matches}${isNewer} AND NOT freshet_deletes)
        INSERT INTO ${table} (${columns}) SELECT ${columns} FROM given
        WHERE NOT freshet_deletes AND NOT EXISTS (SELECT FROM ${table} held WHERE ${matches})`);
    }
    await ask(`DELETE FROM ${scratch}`);
  }
}

function definition({ name, type }: Field): string {
  return `${quoted(name)} ${postgresType(type)}`;
}
