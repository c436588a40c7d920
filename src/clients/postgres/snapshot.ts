import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { classify } from './errors.js';
import type { Hosts } from './hosts.js';
import { type Lsn, parseLsn } from './pgoutput.js';
import { type PostgresTransaction, TEXT_SETTINGS, transactionOn } from './server.js';

/** A transaction that sees exactly those that committed before `lsn`. */
export interface Snapshot extends Pick<PostgresTransaction, 'ask'> {
  readonly lsn: Lsn;
  close(): Promise<void>;
}

/** Only a new slot ties a snapshot to a place in the log. A temporary one does that, and is gone when this returns. */
export async function takeSnapshot(hosts: Hosts): Promise<Snapshot> {
  const exporter = await hosts.connect({ replication: true });
  let reader: pg.Client | undefined;
  const close = async (): Promise<void> => void (await reader?.end().catch(() => undefined));
  try {
    const slot = `freshet_snapshot_${randomBytes(6).toString('hex')}`;
    const { rows } = await exporter.query<{ consistent_point: string; snapshot_name: string }>(
      `CREATE_REPLICATION_SLOT ${slot} TEMPORARY LOGICAL pgoutput EXPORT_SNAPSHOT`,
    );
    reader = await hosts.connect();
    // With row security off, a policy that would hide rows is an error.
    const settings = [
      ...TEXT_SETTINGS,
      'row_security = off',
      'statement_timeout = 0',
      'idle_in_transaction_session_timeout = 0',
    ];
    await reader.query(
      `BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET TRANSACTION SNAPSHOT ${pg.escapeLiteral(rows[0].snapshot_name)};
      ${settings.map((setting) => `SET LOCAL ${setting}`).join('; ')}`,
    );
    return { lsn: parseLsn(rows[0].consistent_point), ask: transactionOn(reader).ask, close };
  } catch (error) {
    await close();
    throw classify(error);
  } finally {
    await exporter.end().catch(() => undefined);
  }
}
