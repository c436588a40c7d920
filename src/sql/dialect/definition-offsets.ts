// The plan of a command that defines a table does not bind its expressions, so each is checked as a query of that table.
import type { Warn } from '../../core/errors.js';
import { foldCase } from '../../core/names.js';
import type { Connection } from '../duckdb/connection.js';
import { quoteName } from '../quote.js';
import { INDENT, lossyCasts, offsetWarning } from './bound-casts.js';
import type { Parser } from './parser.js';
import { namesMentioned, singleSpaced } from './spelling.js';

/** Captures the table, the column's type, and the expression that gives its values. */
const FILLS_COLUMN =
  /^alter table (?:if exists )?(.+?) (?:alter .+? type|add (?:column )?(?:if not exists )?(?:"[^"]*"|\S+)) (.+?) (?:using|default) (.+)$/is;

/** Warns if an `ALTER TABLE`, which has not run yet, would fill a column with timestamps that are cast from text. */
export async function warnOfFilledColumn(command: string, parser: Parser, warn: Warn): Promise<void> {
  const [, table, type, value] =
    (/\balter\b/i.test(command) && FILLS_COLUMN.exec(singleSpaced(command))) || [];
  if (table) (await warningsOf(`CAST(${value} AS ${type})`, table, parser)).forEach((own) => warn(own));
}

/** Warns of the CHECK constraints that a command has just made, if they cast text to a timestamp. */
export async function warnOfChecks(
  command: string,
  connection: Connection,
  parser: Parser,
  warn: Warn,
): Promise<void> {
  const names = namesMentioned(command);
  if (!names.has('check')) return;
  const checks = (await connection.rows(
    `SELECT database_name AS database, schema_name AS schema, table_name AS name, expression
    FROM duckdb_constraints() WHERE constraint_type = 'CHECK'`,
  )) as Record<string, string>[];
  for (const { database, schema, name, expression } of checks) {
    if (!names.has(foldCase(name))) continue;
    const table = [database, schema, name].map(quoteName).join('.');
    for (const warning of await warningsOf(expression, table, parser))
      warn(`in a CHECK constraint of "${name}", ${warning}`);
  }
}

async function warningsOf(expression: string, table: string, parser: Parser): Promise<string[]> {
  const { plans } = await parser.plan(`${INDENT}SELECT ${expression} FROM ${table}`);
  return lossyCasts(plans).map(offsetWarning);
}
