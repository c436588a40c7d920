// A retraction must take back exactly the row that was emitted, so a step that might compute it differently remembers it.
import { fingerprint } from '../core/json.js';
import { namesOf } from '../core/names.js';
import * as syntax from '../sql/dialect/syntax.js';
import { isUserFunction } from '../sql/duckdb/functions-in-js.js';
import { cut } from './fusing.js';
import { type Node, type Stream, typesOf } from './graph.js';
import type { Scope } from './scope.js';

/** The functions that read the clock or draw random numbers. Some are written with no brackets, as a column is. */
const VOLATILE =
  /^(now|today|age|ago|rand(om)?|uuid(v\d)?|gen_random_uuid|nextval|currval|transaction_timestamp|(get_)?current_(local)?(date|time|timestamp)|localtime(stamp)?)$/i;

/** Whether expressions can give another result for the same row: they read a table, the clock or a user's function. */
export function isImpure(tree: unknown, { database }: Scope): boolean {
  const found = syntax.findExpressions(tree, ({ class: kind, function_name: name, column_names: names }) =>
    name === undefined
      ? kind === 'SUBQUERY' ||
        (names?.length === 1 && /^(current_|local)/i.test(names[0]) && VOLATILE.test(names[0]))
      : VOLATILE.test(name) || isUserFunction(database, name),
  );
  return found.length > 0;
}

/** Ends an updating stream's stateless steps with a stage that remembers what it made of each row. */
export async function remembering(given: Stream, { planning, database }: Scope): Promise<Stream> {
  const keys = given.node.fields.filter(({ name }) => given.nodeKey?.includes(name) ?? true);
  const stream = await cut(given, planning.owner, database, { alsoReads: namesOf(keys) });
  const { operator } = stream.node;
  if (operator?.kind !== 'stage') return stream;
  const meaning = fingerprint(
    'emitted',
    stream.meaning,
    stream.columns.map((column) => column.meaning),
    [keys, stream.columns].map(typesOf),
  );
  const node: Node = {
    ...stream.node,
    state: {
      name: planning.stateName('emitted'),
      about: 'the rows that it has emitted, to take them back',
      fingerprint: meaning,
      isDerived: true,
    },
    operator: { ...operator, kind: 'rememberingStage', keys: namesOf(keys), meaning },
  };
  return { ...stream, node };
}
