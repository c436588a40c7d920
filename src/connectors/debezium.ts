import { FreshetError } from '../core/errors.js';
import type { RetryContext } from '../core/retry.js';
import type { SourceConnector } from '../core/source.js';
import type { Registry } from '../formats/messages/registry.js';
import type { SourceRequest } from './connector.js';

/** The table that a source of Debezium's change events makes. The first column of `events` has each one's text or bytes. */
export function debezium(
  events: SourceConnector,
  {
    table: { key, version },
    readOptions,
    database,
  }: Pick<SourceRequest, 'table' | 'readOptions' | 'database'>,
  registry?: string,
): SourceConnector {
  if (!key)
    throw new FreshetError('format: debezium needs key, to name the columns that tell its rows apart');
  return {
    ...events,
    async open(context) {
      const { openDebezium } = await import('../sources/changes/debezium.js');
      const options = { ...readOptions, format: undefined };
      return openDebezium(
        { events, key, version, options, database, registry: await registryAt(registry, context) },
        context,
      );
    },
  };
}

export async function registryAt(
  address: string | undefined,
  retryContext: RetryContext,
): Promise<Registry | undefined> {
  return address === undefined
    ? undefined
    : new (await import('../formats/messages/registry.js')).Registry(address, retryContext);
}
