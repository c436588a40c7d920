import type { Field } from 'apache-arrow';
import { columnsOf, fromSoundRows, type Row, toRows } from '../core/batch/batch.js';
import { messageOf } from '../core/errors.js';
import type { FieldCheck } from '../core/field-check.js';
import { type MicroBatch, visibleColumns, withoutRows, withVisible } from '../core/micro-batch.js';
import { eachEpoch, type Operator } from '../core/operator.js';
import { failures, reject } from '../core/rejection.js';

export type LookupFunction = (row: Row) => Promise<object | null | undefined>;

/** Adds the columns that an async function gives for each row. Calls overlap, up to `concurrency`, and rows keep their order. */
export function lookup(
  name: string,
  fn: LookupFunction,
  fields: readonly Field[],
  concurrency: number,
  check: FieldCheck,
): Operator {
  return eachEpoch(async (batch: MicroBatch) => {
    const rows = toRows(visibleColumns(batch.rows));
    const answers = new Array<object>(rows.length).fill({});
    const errors = new Map<number, string>();
    let next = 0;
    const askInTurn = async (): Promise<void> => {
      for (let at = next++; at < rows.length; at = next++) {
        try {
          check.watch(rows[at]);
          answers[at] = (await fn(rows[at])) ?? {};
          check.release(rows[at]);
        } catch (error) {
          errors.set(at, messageOf(error));
        }
      }
    };
    await Promise.all(Array.from({ length: Math.min(concurrency, rows.length) }, askInTurn));

    // An answer is often a server's whole reply, so its other fields are no mistake while it has all that are wanted.
    for (const answer of answers)
      if (fields.some(({ name: own }) => !(own in Object(answer)))) check.checkResult(answer);
    const added = fromSoundRows(answers, fields, errors);
    await reject(batch, name, failures(errors));
    return withoutRows({ ...batch, rows: withVisible(batch.rows, columnsOf(added)) }, errors);
  });
}
