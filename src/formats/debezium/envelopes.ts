// Debezium's change events, as changes to rows of plain JSON.
import { Change } from '../../core/change-records.js';
import { sameName } from '../../core/names.js';
import { jsonMembers, jsonObject, jsonString } from '../json/members.js';
import { type ConnectSchema, type Respell, respelled, respellersOf, timeJson } from './connect-types.js';
import type { Payload } from './payloads.js';

/** One change to one row. */
export interface RowChange {
  /** Left out for a row that is added or replaced. */
  readonly change?: number;
  readonly json: string;
  /** The columns that it has no values for, since they are as they were. */
  readonly kept?: readonly string[];
  readonly link?: string;
  /** The values of the envelope's fields that were asked for. */
  readonly metadata?: readonly (string | bigint | null)[];
}

export interface EnvelopeSetup {
  /** The keys of the row that tell it apart, if the table's key is made of those; and the key of its version. */
  key: readonly string[] | undefined;
  version: string | undefined;
  /** Fields of the envelope, such as `source.lsn`. */
  metadata: readonly string[];
  /** For records that come with no schema. */
  respellers: ReadonlyMap<string, Respell>;
}

export const NO_CHANGE: RowChange = { change: Change.none, json: '{}' };

const PLACEHOLDER = '__debezium_unavailable_value';
const PLACEHOLDER_BYTES = Buffer.from(PLACEHOLDER);
/** What stands for a large value that an update left alone: as text, bytes, an hstore, and lists of text, bytes, numbers or UUIDs. */
const UNAVAILABLE = new Set(
  [
    ...[PLACEHOLDER, PLACEHOLDER_BYTES.toString('base64')].flatMap((text) => [text, [text]]),
    ...[{ [PLACEHOLDER]: PLACEHOLDER }].flatMap((map) => [map, JSON.stringify(map)]),
    [...PLACEHOLDER_BYTES],
    ['b68a35a7-17ad-35b3-af2a-ae46edb4545a'],
  ].map((value) => JSON.stringify(value)),
);
const MAY_BE_UNAVAILABLE = /__debezium_unavailable|X19kZWJleml1bV91bmF2|95, ?95, ?100|b68a35a7-17ad/;
/** With Postgres's default replica identity, a deleted row has these in the columns that cannot be null. */
const FILLER = /^(0|""|"1970-01-01.*|"AA==")$/;

/** Whether a name stands for a field of the envelope. */
export function isMetadata(name: string): boolean {
  return /^(source\.\w+|ts_[mun]s)$/.test(name);
}

export function metadataType(name: string): string {
  return /ts_[mun]s$/.test(name) ? 'timestamp' : /\.(lsn|txId|pos|row|scn)$/.test(name) ? 'bigint' : 'string';
}

/** The schema of a table's rows, from that of its envelope. */
export function rowSchemaOf({ schema }: Payload): ConnectSchema | undefined {
  return schema?.fields?.find(({ field }) => field === 'after');
}

export class Envelopes {
  private readonly respellers = new WeakMap<ConnectSchema, Map<string, Respell>>();

  /** The tables that its events have named. */
  readonly tables = new Set<string>();

  constructor(private readonly setup: EnvelopeSetup) {}

  /** An update that changes its row's key is a delete and then an insert. It gives why, if this is no change event. */
  changesOf(payload: Payload): RowChange[] | string {
    if (payload.json === 'null' || payload.json === '') return [NO_CHANGE];
    const envelope = jsonMembers(payload.json);
    if (!envelope) return 'not a valid JSON object';
    const op = jsonString(envelope.get('op'));
    if (op === 'm') return [NO_CHANGE];
    if (op === undefined || !/^[crudt]$/.test(op))
      return op === undefined
        ? 'it has no op, and so is no change event of Debezium'
        : `its op "${op}" is unknown`;
    const table = /"table": ?("[^"]*")/.exec(envelope.get('source') ?? '')?.[1];
    if (table && this.tables.size < 2) this.tables.add(table);
    const metadata = this.metadataOf(envelope);
    if (op === 't') return [{ change: Change.truncate, json: '{}', metadata }];

    const schema = rowSchemaOf(payload);
    const [before, after] = [envelope.get('before'), envelope.get('after')];
    // Debezium itself sends a changed key as a delete and a create, which have one place in the log.
    const place = (): string | undefined => jsonMembers(envelope.get('source') ?? '')?.get('lsn');
    if (op === 'd') {
      const old = jsonMembers(before ?? '');
      if (!old)
        return 'it deletes a row, and has no "before" to say which; give the table a primary key, or REPLICA IDENTITY FULL';
      return [{ change: Change.delete, json: this.deleted(old, schema), metadata, link: place() }];
    }
    if (!after?.startsWith('{')) return 'it has no row in "after"';
    const row = this.rowOf(after, schema);
    if (typeof row === 'string') return row;
    const old = op === 'u' && before?.startsWith('{') ? jsonMembers(before) : undefined;
    if (!old || !this.hasOtherKey(old, jsonMembers(after)))
      return [{ ...row, metadata, link: op === 'c' && row.kept ? place() : undefined }];
    // The old key ends at the version of this update.
    const version = this.setup.version && memberOf(jsonMembers(after)!, this.setup.version);
    if (version) old.set(...version);
    const link = row.kept && 'update';
    return [
      { change: Change.delete, json: this.deleted(old, schema), metadata, link },
      { ...row, metadata, link },
    ];
  }

  /** A message with no value deletes the row of its key. */
  tombstoneOf({ json, schema }: Payload): RowChange | string {
    const { key = [] } = this.setup;
    const members = jsonMembers(json);
    if (members && key.every((name) => memberOf(members, name)))
      return { change: Change.tombstone, json: jsonObject(respelled(members, this.respellersOf(schema))) };
    if (key.length !== 1) return `it is a tombstone, and its key is not a JSON object with ${key.join(', ')}`;
    return {
      change: Change.tombstone,
      json: jsonObject([[key[0], JSON.stringify(jsonString(json) ?? json)]]),
    };
  }

  private rowOf(json: string, schema: ConnectSchema | undefined): Pick<RowChange, 'json' | 'kept'> | string {
    const respellers = this.respellersOf(schema);
    const mayKeep = MAY_BE_UNAVAILABLE.test(json);
    if (respellers.size === 0 && !mayKeep) return { json };
    const members = jsonMembers(json);
    if (!members) return 'its "after" is not a valid JSON object';
    const kept = mayKeep
      ? [...members].flatMap(([name, own]) => (UNAVAILABLE.has(own.replaceAll(', ', ',')) ? name : []))
      : [];
    for (const name of kept) members.delete(name);
    return { json: jsonObject(respelled(members, respellers)), kept: kept.length > 0 ? kept : undefined };
  }

  /** Only the key and the version of a deleted row matter, and the rest may not even fit its columns. */
  private deleted(row: Map<string, string>, schema: ConnectSchema | undefined): string {
    const { key, version } = this.setup;
    const own = version === undefined ? undefined : memberOf(row, version);
    if (own && FILLER.test(own[1])) row.delete(own[0]);
    const names = key && [...key, version ?? []].flat();
    const needed = [...row].filter(([name]) => names?.some((other) => sameName(name, other)) ?? true);
    return jsonObject(respelled(new Map(needed), this.respellersOf(schema)));
  }

  private hasOtherKey(before: Map<string, string>, after: Map<string, string> | undefined): boolean {
    const values = (this.setup.key ?? []).map((name) =>
      [before, after].map((row) => row && memberOf(row, name)?.[1]),
    );
    return (
      values.every(([old]) => old !== undefined && old !== 'null') &&
      values.some(([old, now]) => now !== undefined && old !== now)
    );
  }

  private respellersOf(schema: ConnectSchema | undefined): ReadonlyMap<string, Respell> {
    if (!schema) return this.setup.respellers;
    if (!this.respellers.has(schema)) this.respellers.set(schema, respellersOf(schema));
    return this.respellers.get(schema)!;
  }

  private metadataOf(envelope: Map<string, string>): RowChange['metadata'] {
    const { metadata } = this.setup;
    if (metadata.length === 0) return undefined;
    const source = jsonMembers(envelope.get('source') ?? '');
    return metadata.map((name) => {
      const json = (name.startsWith('source.') ? source?.get(name.slice(7)) : envelope.get(name)) ?? 'null';
      const nanos = { ms: 1e6, us: 1e3, ns: 1 }[name.slice(-2)];
      const value = metadataType(name) === 'timestamp' ? timeJson(json, 'timestamp', nanos!) : json;
      if (metadataType(name) === 'bigint' && /^\d+$/.test(value)) return BigInt(value);
      return value === 'null' ? null : (jsonString(value) ?? value);
    });
  }
}

function memberOf(members: ReadonlyMap<string, string>, name: string): [string, string] | undefined {
  return members.has(name) ? [name, members.get(name)!] : [...members].find(([key]) => sameName(key, name));
}
