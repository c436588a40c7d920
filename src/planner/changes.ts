// The steps between appending and updating streams.
import type { Field } from 'apache-arrow';
import { BOOLEAN, STRING } from '../core/batch/types.js';
import type { TableKey } from '../core/change-records.js';
import { formatDuration } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { fingerprint } from '../core/json.js';
import { TIME } from '../core/micro-batch.js';
import { findNamed } from '../core/names.js';
import { DELETED } from '../operators/changes/keyed-table.js';
import { quoteName, sqlType } from '../sql/quote.js';
import { timeless } from './bounds.js';
import { cut, fieldsOfColumns, requireOrderable, selecting } from './fusing.js';
import {
  meaningsOf,
  type Node,
  stateLayout,
  type Stream,
  streamAt,
  type StreamColumn,
  typesOf,
} from './graph.js';
import type { Planning, Scope } from './scope.js';

/** The table that a source's records make. `records` has the columns that queries see, and its node has `recordFields`. */
export function planTable(
  records: Stream,
  { key, version }: TableKey,
  isShared: boolean,
  planning: Planning,
): Stream {
  const { columns, node: input } = records;
  const source = input.source!;
  const keyMeanings = key.map((name) => findNamed(columns, name)!.meaning);
  const time = columns.find(({ lag }) => lag === 0);
  const nodeOf = (emits: 'changes' | 'versions', fields: readonly Field[]): Node => ({
    about: `the ${emits === 'changes' ? 'current row' : 'versions'} of each ${key.join(', ')}`,
    inputs: [input],
    fields,
    updating: emits === 'changes',
    state: {
      name: planning.stateName(emits === 'changes' ? 'table' : 'versions', source),
      about: 'the current row of each key',
      fingerprint: fingerprint(
        emits,
        keyMeanings,
        columns.map(({ meaning }) => meaning),
      ),
      ...stateLayout(columns, emits, key),
    },
    grows: 'the keys',
    distribution: { keys: [key] },
    operator: {
      ...{ kind: 'keyedTable', source, fields: fieldsOfColumns(columns), key, version, emits, isShared },
      isVersionedByTime: version !== undefined && version === time?.name,
    },
  });
  const meaning = fingerprint('table', source, keyMeanings);
  let versions: Stream | undefined;
  const planVersions = (): Stream => {
    if (!time)
      throw new FreshetError(
        `an as-of join to "${source}" needs the time of each change; give the source an eventTime, such as source.ts_ms in a change log`,
      );
    const all: StreamColumn[] = [
      ...columns,
      { name: DELETED, type: BOOLEAN, meaning: fingerprint(meaning, DELETED) },
    ];
    const traits = { meaning: fingerprint(meaning, time.meaning), timed: true, updating: false };
    const stream = streamAt(nodeOf('versions', fieldsOfColumns(all)), all, traits);
    // A deleted row has the time of its deletion.
    const sql = `CASE WHEN ${DELETED} THEN CAST(make_timestamp(CAST(${TIME} AS BIGINT)) AS ${sqlType(time.type)}) ELSE ${quoteName(time.name)} END`;
    const retimed = stream.columns.map((column) => (column.name === time.name ? { ...column, sql } : column));
    return selecting(stream, retimed, planning.dialect.database);
  };
  const traits = { meaning, timed: false, updating: true, key: keyMeanings };
  return {
    ...streamAt(nodeOf('changes', fieldsOfColumns(columns)), timeless(columns), traits),
    versions: () => (versions ??= planVersions()),
  };
}

/** Under a `ttl`, a step that keeps all its rows reads only the recent ones: each is taken back when it has grown that old. */
export async function planExpiry(given: Stream, { planning, database }: Scope): Promise<Stream> {
  const { ttl } = given;
  if (ttl === undefined) return given;
  requireOrderable(given, 'a ttl');
  const stream = await cut(given, planning.owner, database);
  const meaning = fingerprint('expire', stream.meaning, ttl);
  const about = `the rows of the last ${formatDuration(ttl)}`;
  const node: Node = {
    about,
    inputs: [stream.node],
    fields: fieldsOfColumns(stream.columns),
    updating: true,
    state: {
      name: planning.stateName('recent'),
      about,
      fingerprint: fingerprint(meaning, meaningsOf(stream), typesOf(stream.columns)),
      meanings: meaningsOf(stream),
    },
    // Its rows can stay in whichever task they are.
    operator: { kind: 'expire', ttl },
  };
  return streamAt(node, timeless(stream.columns), { meaning, timed: false, updating: true });
}

/** `changes(...)`: an appending stream with a row for each change, and a column named `operation` that says what it is. */
export async function planChangelog(
  given: Stream,
  operation: string,
  { planning, database }: Scope,
): Promise<Stream> {
  if (findNamed(given.columns, operation))
    throw new FreshetError(
      `changes: there is already a column "${operation}"; give the new one another name, like changes(table, 'change')`,
    );
  const added = { name: operation, type: STRING, meaning: fingerprint('operation', given.meaning) };
  if (!given.updating) return selecting(given, [...given.columns, { ...added, sql: "'insert'" }], database);

  const stream = await cut(given, planning.owner, database);
  const columns = [...timeless(stream.columns), added];
  let maker = stream.node;
  while (maker.operator?.kind === 'stage') [maker] = maker.inputs;
  const node: Node = {
    about: 'a row for each change',
    inputs: [stream.node],
    fields: fieldsOfColumns(columns),
    updating: false,
    operator: {
      ...{ kind: 'changelog', fields: fieldsOfColumns(stream.columns), operation },
      key: stream.nodeKey,
      isFromRecords: maker.operator?.kind === 'keyedTable' && stream.key !== undefined,
    },
  };
  return streamAt(node, columns, {
    meaning: fingerprint('changes', stream.meaning),
    timed: false,
    updating: false,
  });
}
