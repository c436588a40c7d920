import { resolve, sep } from 'node:path';
import { FreshetError } from '../../core/errors.js';
import type { SinkConnector } from '../../core/sink.js';
import type { SourceConnector } from '../../core/source.js';
import { listFiles, shownPath } from '../../formats/list-files.js';
import { readOptionFields, type ReadOptions } from '../../formats/read-options.js';
import { consoleSink } from '../../sinks/console.js';
import { customSink } from '../../sinks/custom.js';
import { customSource } from '../../sources/custom.js';
import { parseSchema } from '../../core/types.js';
import { fileSink } from '../../sinks/file/file-sink.js';
import { fileSource } from '../../sources/file/file-source.js';
import type { Database } from '../../sql/database.js';
import { identityOf, type Settings } from './settings.js';
import type { SinkSpec, SourceSpec } from './topology.js';

export function readOptionsOf(spec: ReadOptions): ReadOptions {
  return Object.fromEntries(
    Object.entries(spec).filter(([key, value]) => key in readOptionFields && value !== undefined),
  );
}

export function sourceFor(
  spec: SourceSpec,
  { folder, live, checkpoint }: Settings,
  database: Database,
): SourceConnector {
  if (typeof spec.from !== 'string') {
    if (!spec.schema) throw new FreshetError('give it a schema: only the columns of files can be inferred');
    return customSource(spec.from, parseSchema(spec.schema));
  }
  if (spec.from === '-' && (live || checkpoint))
    throw new FreshetError(
      'standard input cannot be read again after a restart; use it in a replay with no checkpoint',
    );
  return fileSource(
    { path: spec.from, identity: identityOf(spec.from, folder) },
    readOptionsOf(spec),
    database,
  );
}

export function sinkFor(
  { to, ...options }: SinkSpec,
  { folder }: Settings,
  database: Database,
): SinkConnector | undefined {
  if (typeof to !== 'string') return customSink(to);
  if (to === 'none') return undefined;
  if (to === 'console') return consoleSink;
  const path = resolve(to);
  return fileSink(
    { path, identity: identityOf(path, folder), isFolder: to.endsWith(sep) },
    options,
    database,
  );
}

/** Refuses a sink that would write over an input, into one, or over another sink. */
export async function checkPaths({ topology }: Settings): Promise<void> {
  const sinks = Object.entries(topology.sinks).flatMap(([name, { to }]) =>
    typeof to !== 'string' || to === 'none' || to === 'console' ? [] : { name, path: resolve(to) },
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
    if (typeof from !== 'string' || sinks.length === 0) continue;
    const { files = [] } = await listFiles(from);
    const clash = sinks.find(({ path }) => holds(from, path) || files.some((file) => file.path === path));
    if (clash)
      throw new FreshetError(
        `sink "${clash.name}" would write ${shownPath(clash.path)}, which "${input}" reads; write somewhere else`,
      );
  }
}
