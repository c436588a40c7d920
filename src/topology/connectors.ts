import { resolve, sep } from 'node:path';
import type { Connector } from '../connectors/connector.js';
import { debezium } from '../connectors/debezium.js';
import { http, inboxOf } from '../connectors/http.js';
import { addressOf, connectorOf } from '../connectors/registry.js';
import { FreshetError } from '../core/errors.js';
import type { SinkConnector } from '../core/sink.js';
import type { SourceConnector } from '../core/source.js';
import { listFiles, shownPath } from '../formats/list-files.js';
import { readOptionFields, type ReadOptions } from '../formats/read-options.js';
import type { DataFrame } from '../frame/data-frame.js';
import type { Session } from '../frame/session.js';
import { consoleSink } from '../sinks/console/console-sink.js';
import { customSink } from '../sinks/custom/custom-sink.js';
import { asJsonText, customSource } from '../sources/custom/custom-source.js';
import { parseSchema } from '../core/batch/types.js';
import { fileSink } from '../sinks/file/file-sink.js';
import { fileSource } from '../sources/file/file-source.js';
import type { Inbox } from '../sources/http/inbox.js';
import type { Database } from '../sql/duckdb/database.js';
import { modelSink } from './model-sink.js';
import { identityOf, type Settings } from './settings.js';
import type { SinkSpec, SourceSpec, TableSpec } from './topology.js';

function readOptionsOf(spec: SourceSpec | TableSpec): ReadOptions {
  return Object.fromEntries(
    Object.entries(spec).filter(([key, value]) => key in readOptionFields && value !== undefined),
  );
}

function optionsFor({ scheme }: Connector, spec: object): object | undefined {
  return (spec as Record<string, object | undefined>)[scheme];
}

export function tableFor(spec: TableSpec, { read }: Session): DataFrame {
  const connector = connectorOf(spec.from);
  return connector?.table
    ? read.remote(connector, spec.from, optionsFor(connector, spec))
    : read.load(spec.from, readOptionsOf(spec));
}

function fileFormatOf<Format>(format: Format | 'bytes' | 'debezium'): Format {
  if (format === 'bytes') throw new FreshetError("the format bytes is for Kafka's messages, not for files");
  if (format === 'debezium')
    throw new FreshetError(
      'change events of Debezium can be written to Kafka, and not to files; for a file of changes, select from changes(...)',
    );
  return format;
}

export function sourceFor(name: string, settings: Settings, database: Database): SourceConnector {
  const { folder, live, checkpoint, topology } = settings;
  const spec = topology.sources[name];
  const table = { key: spec.key === undefined ? undefined : [spec.key].flat(), version: spec.version };
  const changes = { table, readOptions: readOptionsOf(spec), database };
  if (typeof spec.from !== 'string') {
    if (!spec.schema) throw new FreshetError('give it a schema: only the columns of files can be inferred');
    if (spec.format === 'debezium')
      return debezium(customSource(asJsonText(spec.from), parseSchema('value string')), changes);
    return customSource(spec.from, parseSchema(spec.schema));
  }
  const connector = connectorOf(spec.from);
  if (connector?.source) {
    const forFiles = (['skipFooter', 'skipRowsAfterHeader'] as const).find(
      (option) => spec[option] !== undefined,
    );
    if (forFiles)
      throw new FreshetError(`${forFiles} is for files, and not for ${connector.title}; leave it out`);
    const request = { name, topology, folder, database, address: addressOf(spec.from), format: spec.format };
    return connector.source.create({
      ...request,
      options: optionsFor(connector, spec),
      ...changes,
    });
  }
  if (connector)
    throw new FreshetError(
      connector.table
        ? `a ${connector.title} table is no stream; declare it under tables, and join a source to it`
        : `${connector.title} can be written, and not read; make it a sink`,
    );
  if (spec.from === '-' && (live || checkpoint))
    throw new FreshetError(
      'standard input cannot be read again after a restart; use it in a replay with no checkpoint',
    );
  const place = { path: spec.from, identity: identityOf(spec.from, folder) };
  if (spec.format === 'debezium') {
    const { encoding, skipRows, skipFooter } = spec;
    const lines = { format: 'text', schema: 'value string', encoding, skipRows, skipFooter } as const;
    return debezium(fileSource({ ...place, holds: 'jsonl' }, lines, database), changes);
  }
  return fileSource(place, { ...readOptionsOf(spec), format: fileFormatOf(spec.format) }, database);
}

export function sinkFor(name: string, settings: Settings, database: Database): SinkConnector | undefined {
  const spec: SinkSpec = settings.topology.sinks[name] ?? { to: 'none' };
  const { to } = spec;
  if (to === 'none') return undefined;
  if (spec.fit) {
    if (typeof to !== 'string' || to === 'console' || connectorOf(to) || to.endsWith(sep))
      throw new FreshetError('a model is saved to a file; give it the path of one');
    return modelSink(to, identityOf(to, settings.folder), spec.fit, settings);
  }
  if (typeof to !== 'string') return customSink(to);
  if (to === 'console') return consoleSink;
  const connector = connectorOf(to);
  if (connector?.sink) {
    const { topology, folder } = settings;
    const request = { name, topology, folder, database, address: addressOf(to), format: spec.format };
    return connector.sink.create({ ...request, options: optionsFor(connector, spec), writeOptions: spec });
  }
  if (connector)
    throw new FreshetError(
      connector.noSinkMessage ?? `${connector.title} can be read, and not written; make it a source`,
    );
  const path = resolve(to);
  return fileSink(
    { path, identity: identityOf(path, settings.folder), isFolder: to.endsWith(sep) },
    { ...spec, format: fileFormatOf(spec.format) },
    database,
  );
}

/** The key that a Kafka sink is given, in its address or its options. */
export function sinkKey({ to, kafka }: SinkSpec): string[] | undefined {
  const inAddress = connectorOf(to) ? addressOf(to as string).query.getAll('key') : [];
  return inAddress.length > 0 ? inAddress : kafka?.key === undefined ? undefined : [kafka.key].flat();
}

/** The inboxes of a job's HTTP sources, by the name of the source. */
export function inboxesOf({ topology }: Settings): ReadonlyMap<string, Inbox> {
  const names = Object.keys(topology.sources).filter(
    (name) => connectorOf(topology.sources[name].from) === http,
  );
  return new Map(names.map((name) => [name, inboxOf(topology, name)]));
}

/** Trying a job out must not write to production. */
export function refuseUnnamedServers({ topology }: Settings, named: readonly string[]): void {
  for (const [name, { to }] of Object.entries(topology.sinks)) {
    if (!connectorOf(to)?.sink || named.includes(name)) continue;
    throw new FreshetError(
      `sink "${name}": a replay with no checkpoint writes to ${addressOf(to as string).shown} only if it is asked to; pass --sink ${name}=FILE, --sink ${name}=none, or --sink ${name}=ADDRESS`,
    );
  }
}

/** Refuses a sink that would write over an input, into one, or over another sink. */
export async function checkPaths({ topology }: Settings): Promise<void> {
  const sinks = Object.entries(topology.sinks).flatMap(([name, { to }]) =>
    typeof to !== 'string' || to === 'none' || to === 'console' || connectorOf(to)
      ? []
      : { name, path: resolve(to) },
  );
  const holds = (outer: string, inner: string): boolean => inner === outer || inner.startsWith(outer + sep);
  for (const { name, path } of sinks) {
    const twin = sinks.find((other) => other.name !== name && other.path === path);
    if (twin)
      throw new FreshetError(
        `sinks "${name}" and "${twin.name}" both write ${shownPath(path)}; give each its own path`,
      );
  }
  for (const [input, { from }] of Object.entries({ ...topology.sources, ...topology.tables })) {
    if (typeof from !== 'string' || connectorOf(from) || sinks.length === 0) continue;
    const { files = [] } = await listFiles(from);
    const clash = sinks.find(({ path }) => holds(from, path) || files.some((file) => file.path === path));
    if (clash)
      throw new FreshetError(
        `sink "${clash.name}" would write ${shownPath(clash.path)}, which "${input}" reads; write somewhere else`,
      );
  }
}
