import { FreshetError } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import { type Lsn, parseLsn } from './pgoutput.js';
import type { PostgresTransaction } from './server.js';
import { quoted } from './table-name.js';

type Asking = Pick<PostgresTransaction, 'ask'>;

/** A logical replication slot. */
export interface Slot {
  name: string;
  database: string;
  isOwnDatabase: boolean;
  isActive: boolean;
  /** Whether the server has dropped log that it still needed. */
  isLost: boolean;
  /** The log that the server keeps for it. */
  heldBytes: number;
  confirmed: Lsn;
}

export async function listSlots({ ask }: Asking): Promise<Slot[]> {
  const { rows } = await ask(
    `SELECT slot_name, database, database = current_database(), active, wal_status = 'lost',
       coalesce(pg_current_wal_lsn() - restart_lsn, 0), coalesce(confirmed_flush_lsn, '0/0')
     FROM pg_replication_slots WHERE slot_type = 'logical' AND NOT temporary ORDER BY 1`,
  );
  return rows.map(([name, database, isOwn, isActive, isLost, held, confirmed]) => ({
    ...{ name: name!, database: database!, isOwnDatabase: isOwn === 't', isActive: isActive === 't' },
    ...{ isLost: isLost === 't', heldBytes: Number(held), confirmed: parseLsn(confirmed!) },
  }));
}

/** Drops a slot that no job is reading, and the publication that a job made under its name. */
export async function dropSlot(transaction: Asking, name: string): Promise<void> {
  const slots = await listSlots(transaction);
  const slot = slots.find((other) => other.name === name);
  if (!slot)
    throw new FreshetError(
      unknownName(
        'slot',
        name,
        slots.map((other) => other.name),
      ),
    );
  if (slot.isActive) throw new FreshetError(`a job is reading the slot ${name}; stop it first`);
  if (!slot.isOwnDatabase)
    throw new FreshetError(`the slot ${name} is of the database ${slot.database}; name that in the address`);
  await transaction.ask('SELECT pg_drop_replication_slot($1)', [name]);
  const { rows } = await transaction.ask(
    "SELECT 1 FROM pg_publication WHERE pubname = $1 AND obj_description(oid, 'pg_publication') = $2",
    [name, OWN_PUBLICATION],
  );
  if (rows.length > 0) await transaction.ask(`DROP PUBLICATION ${quoted(name)}`);
}

/** The comment on a publication that a job made. */
export const OWN_PUBLICATION = 'Made by Freshet, for the slot of this name';
