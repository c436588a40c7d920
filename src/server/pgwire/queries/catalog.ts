import { DataType } from 'apache-arrow';
import type { Relation } from '../../../sql/dialect/dialect.js';
import { literal, quoteName } from '../../../sql/quote.js';
import { PUBLIC_SCHEMA } from '../../../sql/duckdb/read-only.js';
import { DATABASE } from '../settings.js';
import { mapped, TYPES } from './types.js';

// As much of Postgres's catalog as clients read to list tables and columns. DuckDB has views of the same names,
// but with its own numbers for types, and without much that drivers ask for.

/** The DuckDB schema that holds it. */
export const CATALOG = '__pg';

export const OWNER = { oid: 10, name: 'freshet' };
/** The numbers of the schemas `pg_catalog` and `public`. */
export const SYSTEM = 11;
export const PUBLIC = 2200;
const HEAP = 2;
const FIRST_FUNCTION = 14_000;
const FIRST_TABLE = 16_384;

/** The rows of `pg_proc` that `pg_type` refers to. */
export const TYPE_FUNCTIONS = 'pg_proc_of_types';

/** Catalogs of things that never exist here, with the columns that outer joins ask of them. */
export const EMPTY_CATALOGS: Record<string, string> = {
  pg_attrdef: 'oid INT, adrelid INT, adnum SMALLINT, adbin TEXT',
  pg_collation: 'oid INT, collname TEXT, collnamespace INT',
  pg_constraint: `oid INT, conname TEXT, connamespace INT, contype TEXT, conrelid INT, contypid INT, conindid INT,
    confrelid INT, conkey SMALLINT[], confkey SMALLINT[]`,
  pg_description: 'objoid INT, classoid INT, objsubid INT, description TEXT',
  pg_enum: 'oid INT, enumtypid INT, enumsortorder FLOAT, enumlabel TEXT',
  pg_index: 'indexrelid INT, indrelid INT, indisunique BOOL, indisprimary BOOL, indkey SMALLINT[]',
  pg_inherits: 'inhrelid INT, inhparent INT, inhseqno INT',
  pg_range: 'rngtypid INT, rngsubtype INT, rngmultitypid INT',
  pg_shdescription: 'objoid INT, classoid INT, description TEXT',
  pg_tablespace: 'oid INT, spcname TEXT',
  ...Object.fromEntries(
    `pg_auth_members pg_depend pg_extension pg_foreign_table pg_indexes pg_matviews pg_opclass pg_partitioned_table pg_policy pg_proc
     pg_publication pg_publication_rel pg_rewrite pg_sequence pg_statistic_ext pg_trigger pg_views
     views routines sequences table_constraints key_column_usage referential_constraints constraint_column_usage`
      .split(/\s+/)
      .map((name) => [name, 'oid INT']),
  ),
};

/** Catalogs that say something of a table or a column, and whose own numbers queries name. */
const SYSTEM_TABLES = {
  pg_type: 1247,
  pg_attribute: 1249,
  pg_proc: 1255,
  pg_class: 1259,
  pg_namespace: 2615,
};

/** A query for rows that differ in `varying`, a list of `name TYPE`, and share the expressions in `shared`. */
function listing(varying: string, rows: readonly unknown[][], shared = ''): string {
  const columns = varying.split(/,\s*/).map((column) => column.split(' '));
  const casts = columns.map(([name, type]) => `CAST(${name} AS ${type}) AS ${name}`);
  const values = (rows.length > 0 ? rows : [columns.map(() => null)]).map((row) => `(${row.map(literal)})`);
  return `SELECT *, ${shared} FROM (SELECT ${casts} FROM (VALUES ${values}) t(${columns.map(([name]) => name)}) LIMIT ${rows.length})`;
}

function filledCatalogs(relations: readonly Relation[]): Record<string, string> {
  const [database, owner, schema] = [DATABASE, OWNER.name, PUBLIC_SCHEMA].map(literal);
  const columns = relations.flatMap(({ name: table, fields }, t) =>
    fields.map(({ name, type }, c) => ({
      table,
      oid: FIRST_TABLE + t,
      name,
      at: c + 1,
      type,
      pg: mapped(type),
    })),
  );
  return {
    pg_namespace: listing(
      'oid INT, nspname TEXT',
      [
        [SYSTEM, 'pg_catalog'],
        [PUBLIC, PUBLIC_SCHEMA],
        [13_000, 'information_schema'],
      ],
      `${OWNER.oid} nspowner, NULL::TEXT[] nspacl`,
    ),
    pg_class: listing(
      'oid INT, relname TEXT, relnatts SMALLINT',
      relations.map(({ name, fields }, t) => [FIRST_TABLE + t, name, fields.length]),
      `${PUBLIC} relnamespace, 'r' relkind, ${OWNER.oid} relowner, ${HEAP} relam, 0 reltype, 0 reloftype, 0 reltablespace,
       0 reltoastrelid, 0 relpages, -1::FLOAT reltuples, 0::SMALLINT relchecks, 'p' relpersistence, 'd' relreplident,
       false relhasindex, false relhasrules, false relhastriggers, false relhassubclass, false relrowsecurity,
       false relforcerowsecurity, false relispartition, false relisshared, true relispopulated,
       NULL::TEXT[] relacl, NULL::TEXT[] reloptions, NULL::TEXT relpartbound`,
    ),
    pg_attribute: listing(
      'attrelid INT, attname TEXT, attnum SMALLINT, atttypid INT, attlen SMALLINT, atttypmod INT, attndims INT',
      columns.map(({ oid, name, at, pg }) => [oid, name, at, pg.oid, pg.size, pg.modifier, +pg.isArray]),
      `false attnotnull, false atthasdef, false attisdropped, true attislocal, 0 attinhcount, 0 attcollation,
       '' attidentity, '' attgenerated, 'p' attstorage, '' attcompression, -1 attstattarget,
       NULL::TEXT[] attacl, NULL::TEXT[] attoptions, NULL::TEXT[] attfdwoptions`,
    ),
    pg_type: listing(
      'oid INT, typname TEXT, typlen SMALLINT, typcategory TEXT, typelem INT, typarray INT, typinput TEXT',
      Object.values(TYPES).flatMap(({ oid, arrayOid, name, size, category }) => [
        [oid, name, size, category, 0, arrayOid, `${name}in`],
        [arrayOid, `_${name}`, -1, 'A', oid, 0, 'array_in'],
      ]),
      `${SYSTEM} typnamespace, ${OWNER.oid} typowner, 'b' typtype, ',' typdelim, 0 typrelid, 0 typbasetype, -1 typtypmod,
       0 typndims, 0 typcollation, false typnotnull, true typisdefined, NULL::TEXT typdefault, NULL::TEXT[] typacl,
       regexp_replace(typinput, 'in$', 'recv') typreceive`,
    ),
    [TYPE_FUNCTIONS]: `SELECT (${FIRST_FUNCTION} + row_number() OVER (ORDER BY proname))::INT oid, proname, ${SYSTEM} pronamespace
      FROM (SELECT DISTINCT unnest([typinput, typreceive]) proname FROM ${CATALOG}.pg_type)`,
    character_sets: `SELECT NULL::TEXT character_set_catalog, NULL::TEXT character_set_schema, 'UTF8' character_set_name,
      'UCS' character_repertoire, 'UTF8' form_of_use`,
    pg_database: `SELECT 1 oid, ${database} datname, ${OWNER.oid} datdba, 6 "encoding", 'C' datcollate, 'C' datctype,
      false datistemplate, true datallowconn, -1 datconnlimit, 0 dattablespace, NULL::TEXT[] datacl`,
    pg_roles: `SELECT ${OWNER.oid} oid, ${owner} rolname, false rolsuper, true rolinherit, false rolcreaterole,
      false rolcreatedb, true rolcanlogin, false rolreplication, false rolbypassrls, -1 rolconnlimit, NULL::TIMESTAMPTZ rolvaliduntil`,
    pg_user: `SELECT ${owner} usename, ${OWNER.oid} usesysid, false usecreatedb, false usesuper`,
    pg_am: `SELECT ${HEAP} oid, 'heap' amname, 't' amtype`,
    pg_tables: `SELECT ${schema} schemaname, relname tablename, ${owner} tableowner, NULL::TEXT "tablespace",
      false hasindexes, false hasrules, false hastriggers, false rowsecurity FROM ${CATALOG}.pg_class`,
    schemata: `SELECT ${database} catalog_name, nspname schema_name, ${owner} schema_owner FROM ${CATALOG}.pg_namespace`,
    tables: `SELECT ${database} table_catalog, ${schema} table_schema, relname table_name, 'BASE TABLE' table_type,
      'NO' is_insertable_into, 'NO' is_typed FROM ${CATALOG}.pg_class`,
    columns: listing(
      'table_name TEXT, column_name TEXT, ordinal_position INT, data_type TEXT, udt_name TEXT, numeric_precision INT, numeric_scale INT',
      columns.map(({ table, name, at, type, pg: { base, isArray, modifier } }) => [
        ...[table, name, at],
        ...(isArray ? ['ARRAY', `_${base.name}`] : [base.shown, base.name]),
        ...(DataType.isDecimal(type) && modifier > 0 ? [type.precision, type.scale] : [null, null]),
      ]),
      `${database} table_catalog, ${schema} table_schema, NULL::TEXT column_default, 'YES' is_nullable,
       NULL::INT character_maximum_length, NULL::INT character_octet_length, NULL::INT datetime_precision,
       NULL::INT numeric_precision_radix, NULL::TEXT collation_name, 'pg_catalog' udt_schema,
       'NO' is_identity, 'NEVER' is_generated, 'NO' is_updatable`,
    ),
  };
}

const FILLED = new Set(Object.keys(filledCatalogs([])));

/** Those whose names begin with `pg_` are in `pg_catalog`, and the others in `information_schema`. */
export const isCatalog = (name: string): boolean => FILLED.has(name) || Object.hasOwn(EMPTY_CATALOGS, name);

/** The statements that make the catalog of these tables. */
export function catalogSql(relations: readonly Relation[]): string {
  const create = (name: string): string => `CREATE OR REPLACE TABLE ${CATALOG}.${quoteName(name)}`;
  return [
    ...Object.entries(filledCatalogs(relations)).map(([name, sql]) => `${create(name)} AS ${sql}`),
    ...Object.entries(EMPTY_CATALOGS).map(([name, columns]) => `${create(name)} (${columns})`),
  ].join(';\n');
}

/** The number of each table, by its name. */
export function tableOids(relations: readonly Relation[]): [string, number][] {
  return [
    ...Object.entries(SYSTEM_TABLES),
    ...relations.map(({ name }, t): [string, number] => [name, FIRST_TABLE + t]),
  ];
}
