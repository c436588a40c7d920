import type { Field } from 'apache-arrow';
import { setTimeout as sleep } from 'node:timers/promises';
import { column, hasColumn, selectColumns, sideBySide, takeRows } from '../../core/batch/batch.js';
import { spanAt, spansOf } from '../../core/batch/spans.js';
import { field, parseType } from '../../core/batch/types.js';
import { CHANGE_FIELDS, MESSAGE_KEY, type TableKey, TOMBSTONE } from '../../core/change-records.js';
import { FreshetError } from '../../core/errors.js';
import type { Json } from '../../core/json.js';
import { findNamed, namesOf, sameName } from '../../core/names.js';
import { failures } from '../../core/rejection.js';
import type { SourceChunk, SourceConnector, SourceContext, SourceReader } from '../../core/source.js';
import { respellerFor } from '../../formats/debezium/connect-types.js';
import {
  Envelopes,
  isMetadata,
  metadataType,
  NO_CHANGE,
  type RowChange,
} from '../../formats/debezium/envelopes.js';
import { type Payload, PayloadReader } from '../../formats/debezium/payloads.js';
import type { ReadContext } from '../../formats/file-format.js';
import { declaredColumns, fieldOf, keepSpelling, typeOf } from '../../formats/values/column-spec.js';
import { changeDecoder, withChanges } from './change-rows.js';
import { type DebeziumShape, shapeOf } from './debezium-columns.js';
import { forwarding } from '../forwarding.js';
import type { Registry } from '../../formats/messages/registry.js';

export interface DebeziumSetup extends TableKey, Omit<ReadContext, 'warn'> {
  /** Its first column has each event's text or bytes. */
  events: SourceConnector;
  registry?: Registry;
}

const SAMPLED_EVENTS = 2000;
const POLL_MILLISECONDS = 250;

/** Reads Debezium's change events, from a file, a topic or a source of the user's. */
export async function openDebezium(setup: DebeziumSetup, context: SourceContext): Promise<SourceReader> {
  const reader = await setup.events.open({ ...context, eventTime: undefined });
  try {
    const payloads = new PayloadReader(setup.registry, context.warn);
    return changesOf(reader, await findShape(setup, context, reader, payloads), payloads, setup, context);
  } catch (error) {
    await reader.close();
    throw error;
  }
}

async function findShape(
  { events, options, database }: DebeziumSetup,
  context: SourceContext,
  reader: SourceReader,
  payloads: PayloadReader,
): Promise<DebeziumShape> {
  const pinned = (context.position as { debezium?: DebeziumShape } | undefined)?.debezium;
  const declared = declaredColumns(options);
  if (pinned)
    return { ...pinned, columns: declared ? keepSpelling(declared, pinned.columns) : pinned.columns };
  // A source of the user's cannot be opened twice, and has a schema.
  if (Array.isArray(reader.position(0))) return { columns: declared!, base64: [] };
  for (;;) {
    const second = {
      ...context,
      position: reader.position(0),
      entries: [],
      follow: false,
      eventTime: undefined,
    };
    const sample = await sampleOf(await events.open(second), payloads);
    const eventTime = isMetadata(context.eventTime?.path ?? '') ? undefined : context.eventTime;
    const shape = await shapeOf(
      sample.filter((own) => typeof own !== 'string'),
      { options, database, warn: context.warn },
      eventTime,
    );
    if (shape) return shape;
    if (sample.length > 0 || !context.follow) {
      const problem = sample.find((own) => typeof own === 'string');
      throw new FreshetError(
        sample.length > 0
          ? `its first records are not change events of Debezium, with before, after and op${problem ? ` (${problem})` : ''}; for plain rows, leave the format out`
          : 'it has no change events to tell its columns by; give the source a schema',
      );
    }
    context.warn(`${events.identity} has no change events yet, and no schema; waiting for a first one`);
    context.onWaiting();
    await sleep(POLL_MILLISECONDS, undefined, { signal: context.signal });
  }
}

/** The first events of each partition, or why they cannot be read. It closes the reader. */
async function sampleOf(reader: SourceReader, payloads: PayloadReader): Promise<(Payload | string)[]> {
  const sample: (Payload | string)[] = [];
  const wanted = Math.ceil(SAMPLED_EVENTS / Math.min(8, reader.partitions));
  try {
    for (let partition = 0; partition < reader.partitions && sample.length < SAMPLED_EVENTS; partition++) {
      for (let left = wanted, chunk; left > 0; left -= chunk.rows.numRows) {
        if (!(chunk = await reader.read(partition, wanted, namesOf(reader.fields)))) break;
        const values = spansOf(column(chunk.rows, reader.fields[0].name));
        for (let row = 0; row < Math.min(left, chunk.rows.numRows); row++) {
          const message = spanAt(values, row);
          if (message?.length) sample.push(await payloads.read(message));
        }
        chunk.release?.();
      }
    }
  } finally {
    await reader.close();
  }
  return sample;
}

const listed = (change: RowChange | string): RowChange[] | string =>
  typeof change === 'string' ? change : [change];

function changesOf(
  reader: SourceReader,
  shape: DebeziumShape,
  payloads: PayloadReader,
  { key, version, options, database }: DebeziumSetup,
  { eventTime, warn }: SourceContext,
): SourceReader {
  const { columns, base64 } = shape;
  const [event, ...others] = reader.fields;
  const parts = others.filter(({ name }) => name !== MESSAGE_KEY && name !== TOMBSTONE);
  const asked = [...new Set([version, eventTime?.path, ...key])].filter(
    (name): name is string => name !== undefined && isMetadata(name) && !findNamed(columns, name),
  );
  if (version !== undefined && asked.includes(version) && metadataType(version) === 'timestamp')
    warn(
      `version: changes within one transaction share ${version}, so a row that one deletes and inserts again stays deleted; use source.lsn`,
    );
  const metadata: Field[] = asked.map((name) => field(name, parseType(metadataType(name))));
  const keys = key.flatMap((name) => findNamed(columns, name)?.key ?? []);
  const respellers = columns.flatMap((spec) => {
    const respell = spec.declared ? respellerFor(typeOf(spec), base64.includes(spec.key)) : undefined;
    return respell ? [[spec.key, respell] as const] : [];
  });
  const envelopes = new Envelopes({
    key: keys.length === key.filter((name) => !asked.includes(name)).length ? keys : undefined,
    version: findNamed(columns, version ?? '')?.key,
    metadata: asked,
    respellers: new Map(respellers),
  });
  const decode = changeDecoder(columns, metadata, { options, database, warn });
  const nameOf = (own: string): string => columns.find((spec) => sameName(spec.key, own))?.name ?? own;
  /** For each row of the last chunk, the number of its record there. */
  let records: number[] = [];
  /** A record whose rows have not all been taken is read again, which does no harm. */
  const unreadRecords = (unread: number): number =>
    unread === 0 ? 0 : records.at(-1)! + 1 - records.at(-unread)!;
  const withShape = (position: Json): Json =>
    Array.isArray(position) ? position : { ...(position as object), debezium: shape };

  const eventChanges = async ({ rows, problems }: SourceChunk): Promise<(RowChange[] | string)[]> => {
    const values = spansOf(column(rows, event.name));
    const messageKeys = hasColumn(rows, MESSAGE_KEY) ? spansOf(column(rows, MESSAGE_KEY)) : undefined;
    const all: (RowChange[] | string)[] = [];
    for (let row = 0; row < rows.numRows; row++) {
      const value = spanAt(values, row);
      const message = problems.has(row) ? undefined : (value ?? (messageKeys && spanAt(messageKeys, row)));
      const reading = message && payloads.read(message);
      const payload = reading instanceof Promise ? await reading : reading;
      if (typeof payload !== 'object') all.push(payload ?? problems.get(row)?.detail ?? [NO_CHANGE]);
      else if (value) all.push(envelopes.changesOf(payload));
      else all.push(listed(envelopes.tombstoneOf(payload)));
    }
    return all;
  };

  return forwarding(reader, {
    fields: [...columns.map(fieldOf), ...metadata, ...parts, ...CHANGE_FIELDS],
    timesDeletes:
      eventTime !== undefined &&
      (asked.includes(eventTime.path) || findNamed(parts, eventTime.path) !== undefined),
    position: (unread) => withShape(reader.position(unreadRecords(unread))),
    splitPosition:
      reader.splitPosition &&
      ((unread) => {
        const { position, entries } = reader.splitPosition!(unreadRecords(unread));
        return { position: withShape(position), entries };
      }),
    async read(partition, limit) {
      const chunk = await reader.read(partition, limit, namesOf(reader.fields));
      if (!chunk) return undefined;
      const [changes, origins, unreadable] = [[] as RowChange[], [] as number[], new Map<number, string>()];
      (await eventChanges(chunk)).forEach((own, record) => {
        if (typeof own === 'string') unreadable.set(changes.length, own);
        for (const change of typeof own === 'string' ? [NO_CHANGE] : own)
          origins[changes.push(change) - 1] = record;
      });
      records = origins;
      if (envelopes.tables.size > 1 && !key.includes('source.table'))
        warn(
          `a source has events of the tables ${[...envelopes.tables].join(' and ')}, whose rows replace each other if they share a key; give each table its own source, or add source.table to the key`,
        );
      const { rows: own, problems, droppedFields } = await decode(changes);
      const rows = withChanges(
        sideBySide(own, takeRows(selectColumns(chunk.rows, namesOf(parts)), origins)),
        changes,
        nameOf,
      );
      return {
        ...{ rows, droppedFields, isLatest: chunk.isLatest, isShort: chunk.isShort, release: chunk.release },
        problems: failures(new Map([...problems, ...unreadable]), 'undecodable'),
        container: (row) => chunk.container(origins[row]),
        number: (row) => chunk.number(origins[row]),
        raw: (row) => chunk.raw(origins[row]),
        whole: () => Promise.resolve(own),
      };
    },
  });
}
