import type { Field } from 'apache-arrow';
import { layoutOf, widthOf } from '../../core/batch/layout.js';
import { ORDER_FIELDS } from '../../core/micro-batch.js';
import type { Node } from '../../planner/graph.js';

/** About the most that the steps should make of one source's batch. */
const EPOCH_BYTES = 28 * 2 ** 20;
/** With fewer, the work that an epoch does for each key outweighs that for its rows. */
const LEAST_ROWS = 24_576;
/** These steps copy their rows, whether or not they change them. */
const COPYING = ['union', 'rolling', 'asOfJoin', 'learn'];
/** A guess for text and nested values, and what a learner adds to a row in features, predictions and its schedule. */
const [VARIABLE_BYTES, LEARNING_BYTES] = [16, 768];
/** These may read and rewrite a page of state for each row, which stays in memory, in several copies, until it is committed. */
const PAGING = ['regularJoin', 'topN'];
const PAGING_BYTES = 1024;

/** How many rows each source sends in an epoch. A job that copies wide rows many times fills only part of a large batch. */
export function rowsToRead(nodes: readonly Node[], batchSize: number): number {
  let bytes = 0;
  for (const { operator, fields } of nodes) {
    if (operator && COPYING.includes(operator.kind)) bytes += rowBytes([...fields, ...ORDER_FIELDS]);
    if (operator && PAGING.includes(operator.kind)) bytes += PAGING_BYTES;
    if (operator?.kind === 'learn') bytes += LEARNING_BYTES;
  }
  return Math.min(batchSize, Math.max(LEAST_ROWS, Math.ceil(EPOCH_BYTES / bytes)));
}

function rowBytes(fields: readonly Field[]): number {
  return fields.reduce(
    (total, { type }) => total + (layoutOf(type) === 'fixed' ? widthOf(type) : VARIABLE_BYTES),
    0,
  );
}
