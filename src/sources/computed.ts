import type { Field } from 'apache-arrow';
import { column, columnsOf, takeRows, withColumns } from '../core/batch/batch.js';
import { within } from '../core/errors.js';
import { findNamed, namesOf } from '../core/names.js';
import { failures } from '../core/rejection.js';
import type { SourceReader } from '../core/source.js';
import { field, INT } from '../core/batch/types.js';
import type { Dialect } from '../sql/dialect/dialect.js';
import { type Definition, quoteName, quoteNames } from '../sql/quote.js';
import { INPUT, ROW, RowwiseQuery } from '../sql/duckdb/rowwise-query.js';
import { respell } from '../sql/dialect/spelling.js';
import { forwarding } from './forwarding.js';

/** Adds columns that SQL computes from a source's own, or from earlier ones. A row for which that fails is rejected. */
export async function withComputed(
  reader: SourceReader,
  computed: Readonly<Record<string, string>>,
  dialect: Dialect,
): Promise<SourceReader> {
  const steps: Definition[] = [];
  let fields: readonly Field[] = [...reader.fields, field(ROW, INT)];
  for (const [name, expression] of Object.entries(computed)) {
    await within(`computed column "${name}"`, async () => {
      const input = { name: steps.at(-1)?.name ?? INPUT, fields };
      const value = `(${respell(expression)}\n) AS ${quoteName(findNamed(fields, name)?.name ?? name)}`;
      const text = `SELECT ${findNamed(fields, name) ? `* REPLACE (${value})` : `*, ${value}`} FROM ${input.name}`;
      const bound = await dialect.bind(text, await dialect.parser.query(text), [input]);
      steps.push({ name: dialect.database.uniqueName('computed'), sql: bound.sql });
      fields = bound.fields;
    });
  }
  if (steps.length === 0) return reader;

  const names = Object.keys(computed).map((name) => findNamed(fields, name)!.name);
  const query = await RowwiseQuery.create(dialect.database, reader.fields, steps, [
    `SELECT ${ROW}, ${quoteNames(names)} FROM ${steps.at(-1)!.name}`,
  ]);
  return forwarding(reader, {
    fields: fields.filter(({ name }) => name !== ROW),
    async read(partition, limit, wanted, runner) {
      const chunk = await reader.read(partition, limit, [...wanted, ...namesOf(query.needed)], runner);
      if (!chunk) return undefined;
      const { results, failures: errors } = await query.run(chunk.rows);
      const places = new Int32Array(chunk.rows.numRows).fill(-1);
      (column(results[0], ROW).values as Int32Array).forEach((row, at) => (places[row] = at));
      const added = columnsOf(takeRows(results[0], places)).slice(1);
      return {
        ...chunk,
        rows: withColumns(chunk.rows, added),
        problems: new Map([...failures(errors), ...chunk.problems]),
      };
    },
  });
}
