import { FreshetError } from '../core/errors.js';
import { HTTP, Inbox } from '../sources/http/inbox.js';
import type { Connector } from './connector.js';

const inboxes = new WeakMap<object, Map<string, Inbox>>();

/** The queue between a job's server and one of its HTTP sources. `topology` is the checked topology of that run. */
export function inboxOf(topology: object, source: string): Inbox {
  const own = inboxes.get(topology) ?? new Map<string, Inbox>();
  inboxes.set(topology, own);
  if (!own.has(source)) own.set(source, new Inbox());
  return own.get(source)!;
}

/** Rows that are posted to the job's own server, which is why the address has no host. */
export const http: Connector = {
  scheme: 'http',
  title: 'HTTP',
  accepts: (location) => location === HTTP,
  source: {
    create({ topology, name, format, readOptions, database }) {
      if (format === 'debezium')
        throw new FreshetError(
          'change events of Debezium can come from Kafka or from files, and not over HTTP',
        );
      const setup = { inbox: inboxOf(topology, name), format, readOptions, database };
      return {
        identity: HTTP,
        announces: true,
        open: async (context) =>
          (await import('../sources/http/http-source.js')).openHttpSource(setup, context),
      };
    },
  },
  noSinkMessage: 'http:// is for sources; with --port, every output is served over HTTP and needs no sink',
};
