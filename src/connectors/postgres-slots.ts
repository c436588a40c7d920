import { Server } from '../clients/postgres/server.js';
import { dropSlot, listSlots } from '../clients/postgres/slots.js';
import { FreshetError } from '../core/errors.js';
import { postgres } from './postgres.js';
import { addressOf, connectorOf } from './registry.js';

/** Drops a replication slot, or lists them all. It gives the lines to show. */
export async function manageSlots(location: string, drop: string | undefined): Promise<string[]> {
  if (connectorOf(location) !== postgres)
    throw new FreshetError('give the address of a database, like postgres://USER@HOST:5432/DATABASE');
  const retryContext = {
    warn: console.warn,
    signal: new AbortController().signal,
    onWaiting() {},
    waits: false,
  };
  const server = new Server(addressOf(location), {}, retryContext, 'write');
  try {
    if (drop !== undefined)
      return await server.transact((transaction) =>
        dropSlot(transaction, drop).then(() => [`dropped ${drop}`]),
      );
    const lines = (await server.transact(listSlots)).map(
      ({ name, database, isActive, isLost, heldBytes }) => {
        const state = isLost
          ? 'invalidated'
          : `${isActive ? 'in use' : 'not in use'}, holds back ${(heldBytes / 2 ** 20).toFixed(1)} MiB of log`;
        return `${name}, of the database ${database}: ${state}`;
      },
    );
    return lines.length > 0 ? lines : ['there are no logical replication slots'];
  } finally {
    await server.close();
  }
}
