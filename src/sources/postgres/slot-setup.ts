// Makes a job's publication and slot, or checks that they still have all that the job has not read.
import { slotInUse } from '../../clients/postgres/log-stream.js';
import { type Lsn, parseLsn } from '../../clients/postgres/pgoutput.js';
import type { PostgresTransaction, Server } from '../../clients/postgres/server.js';
import { listSlots, OWN_PUBLICATION } from '../../clients/postgres/slots.js';
import { quoted } from '../../clients/postgres/table-name.js';
import { FreshetError } from '../../core/errors.js';
import type { Feed } from './feed.js';

export interface SlotNames {
  slot: string;
  /** The user's own, or else the slot's name. */
  publication: string;
}

export async function checkServer({ ask }: PostgresTransaction): Promise<void> {
  const [[level, mayReplicate, user]] = (
    await ask(
      `SELECT current_setting('wal_level'), rolsuper OR rolreplication OR EXISTS (
         SELECT FROM pg_roles granted WHERE granted.rolname = 'rds_replication' AND pg_has_role(granted.oid, 'member')), rolname
       FROM pg_roles WHERE rolname = current_user`,
    )
  ).rows;
  const instead = 'to read the table as it is, declare it under tables';
  if (level !== 'logical')
    throw new FreshetError(
      `the server's wal_level is ${level}, so its log does not say how rows change; run ALTER SYSTEM SET wal_level = logical, and restart it; or ${instead}`,
    );
  if (mayReplicate !== 't')
    throw new FreshetError(
      `the user ${user} may not read the log; run ALTER ROLE ${quoted(user!)} REPLICATION; or ${instead}`,
    );
}

const resetting = (feeds: readonly Feed[]): string =>
  `pass ${feeds.map(({ source }) => `--reset ${source}`).join(' ')} to read ${feeds.length > 1 ? 'the tables' : 'the table'} anew`;

/** `from` is where the job has come to in the log. Without it, the slot is made afresh. */
export async function prepareSlot(
  server: Server,
  names: SlotNames,
  feeds: readonly Feed[],
  from: Lsn | undefined,
): Promise<void> {
  const { slot: name } = names;
  await server.transact(async (transaction) => {
    const slot = (await listSlots(transaction)).find((other) => other.name === name);
    if (slot && !slot.isOwnDatabase)
      throw new FreshetError(
        `the slot ${name} is of the database ${slot.database}; name another in postgres.slot`,
      );
    if (slot?.isActive) throw slotInUse(name);
    if (from !== undefined) {
      const end = parseLsn((await transaction.ask('SELECT pg_current_wal_lsn()')).rows[0][0]!);
      const problem = !slot
        ? 'is gone, as after a failover or a restore'
        : slot.isLost
          ? 'has been invalidated, since it held back more log than max_slot_wal_keep_size allows'
          : slot.confirmed > from
            ? 'is ahead of the checkpoint, since another job has read it, or the checkpoint was restored'
            : end < from && 'is behind the checkpoint, since the server was restored';
      const begun = feeds.filter(({ snapshot }) => snapshot !== 'none');
      if (problem)
        throw new FreshetError(
          `the replication slot ${name} ${problem}, so changes have been missed; ${resetting(begun)}`,
        );
    } else if (slot) await transaction.ask('SELECT pg_drop_replication_slot($1)', [name]);
    await publish(transaction, names, feeds);
  });
  // A slot cannot be made in a transaction that has written.
  if (from === undefined)
    await server.transact(({ ask }) =>
      ask(
        "SELECT pg_create_logical_replication_slot($1, 'pgoutput') WHERE NOT EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1)",
        [name],
      ),
    );
}

async function publish(
  transaction: PostgresTransaction,
  { slot, publication }: SlotNames,
  feeds: readonly Feed[],
): Promise<void> {
  const { ask } = transaction;
  const published = await checkPublication(transaction, publication, feeds);
  const tables = [...new Map(feeds.map(({ table, found }) => [table.oid, found.only]))];
  const hasAll = tables.every(([oid]) => published?.includes(oid));
  const list = tables.map(([, only]) => only).join(', ');
  if (publication !== slot) {
    if (hasAll) return;
    const lacking = tables.flatMap(([oid, only]) => (published?.includes(oid) ? [] : only));
    throw new FreshetError(
      `the publication ${publication} ${published ? 'lacks a table' : 'does not exist'}; run ${published ? 'ALTER' : 'CREATE'} PUBLICATION ${quoted(publication)} ${published ? 'ADD' : 'FOR'} TABLE ${lacking.join(', ')}, with publish_via_partition_root for a partitioned table`,
    );
  }
  if (hasAll && published!.length === tables.length) return;
  if (published) return void (await ask(`ALTER PUBLICATION ${quoted(publication)} SET TABLE ${list}`));
  await ask(
    `CREATE PUBLICATION ${quoted(publication)} FOR TABLE ${list} WITH (publish_via_partition_root = true)`,
  ).catch((error: unknown) => {
    if (!(error instanceof FreshetError)) throw error;
    throw new FreshetError(
      `${error.message}; have the tables' owner make a publication of them, and name it in postgres.publication`,
    );
  });
  await ask(`COMMENT ON PUBLICATION ${quoted(publication)} IS '${OWN_PUBLICATION}'`);
}

/** Gives the tables of a publication, if it exists. It must have every change to those that the job has begun to read. */
export async function checkPublication(
  { ask }: PostgresTransaction,
  name: string,
  feeds: readonly Feed[],
): Promise<number[] | undefined> {
  const [own] = (
    await ask(
      'SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate FROM pg_publication WHERE pubname = $1',
      [name],
    )
  ).rows;
  const { rows } = await ask(
    `SELECT format('%I.%I', schemaname, tablename)::regclass::oid, to_jsonb(listed) ->> 'rowfilter' FROM pg_publication_tables listed WHERE pubname = $1`,
    [name],
  );
  const oids = rows.map(([oid]) => Number(oid));
  const missed = feeds.filter(({ snapshot, table }) => snapshot !== 'none' && !oids.includes(table.oid));
  if (missed.length > 0)
    throw new FreshetError(
      `the publication ${name} no longer has the table ${missed[0].name}, so changes have been missed; ${resetting(own ? missed : feeds)}`,
    );
  const isFiltered = rows.some(
    ([oid, filter]) => filter !== null && feeds.some(({ table }) => table.oid === Number(oid)),
  );
  if (own?.[0] === 'f' || isFiltered)
    throw new FreshetError(
      `the publication ${name} leaves some changes out; let it publish insert, update, delete and truncate, with no WHERE`,
    );
  return own && oids;
}
