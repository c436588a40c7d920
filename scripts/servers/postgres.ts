import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePorts, hasContainerRuntime, LOOPBACK, ServerProcess } from './process.js';

export interface Postgres {
  /** With its user and password. */
  url: string;
  /** Set if it was started here, from Postgres's own programs. */
  process?: ServerProcess;
  stop(): Promise<void>;
}

export interface LocalPostgres extends Postgres {
  process: ServerProcess;
  /** Starts a copy of it as it is now, as a standby that receives nothing more. */
  startStandby(port?: number): Promise<LocalPostgres>;
}

export interface LocalOptions {
  port?: number;
  settings?: Readonly<Record<string, string>>;
  /** Files to put in the data folder, such as `server.key`. */
  files?: Readonly<Record<string, string>>;
}

export const NO_POSTGRES = 'set POSTGRES_URL, start a container runtime, or install the package postgresql';

const DEBIAN = '/usr/lib/postgresql';

function programs(): string | undefined {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [
    ...versions.map((version) => join(DEBIAN, version, 'bin')),
    ...(process.env.PATH ?? '').split(delimiter),
  ];
  return folders.find((folder) => existsSync(join(folder, 'initdb')));
}

export function hasLocalPostgres(): boolean {
  return programs() !== undefined;
}

export async function postgresKind(): Promise<'given' | 'container' | 'local' | undefined> {
  if (process.env.POSTGRES_URL) return 'given';
  if (await hasContainerRuntime()) return 'container';
  return programs() ? 'local' : undefined;
}

/** A real server: the one at POSTGRES_URL, or else one in a container, or else one from the installed programs. */
export async function startPostgres(): Promise<Postgres> {
  const kind = await postgresKind();
  if (!kind) throw new Error(`there is no way to get a Postgres server; ${NO_POSTGRES}`);
  if (kind === 'given') return { url: process.env.POSTGRES_URL!, stop: () => Promise.resolve() };
  if (kind === 'local') return startLocalPostgres();
  const { PostgreSqlContainer } = await import('@testcontainers/postgresql');
  const container = await new PostgreSqlContainer('postgres:17')
    .withCommand(['postgres', '-c', 'wal_level=logical'])
    .start();
  return { url: container.getConnectionUri(), stop: async () => void (await container.stop()) };
}

/** A server from the installed programs: a new one, or a copy of the one at the URL `primary`. */
export async function startLocalPostgres(
  { port: given, settings = {}, files = {} }: LocalOptions = {},
  primary?: string,
): Promise<LocalPostgres> {
  const bin = programs()!;
  const folder = mkdtempSync(join(tmpdir(), 'freshet-postgres-'));
  // Postgres refuses to run as root.
  const idOfNobody = (flag: string): number => Number(execFileSync('id', [flag, 'nobody']));
  const user = process.getuid?.() === 0 ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : undefined;
  if (user) chownSync(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder };
  const password = primary ? new URL(primary).password : randomBytes(12).toString('hex');
  writeFileSync(join(folder, 'password'), password, { mode: 0o644 });
  const setUp = [
    '-D',
    'data',
    '-U',
    'freshet',
    '-A',
    'scram-sha-256',
    '--pwfile=password',
    '-E',
    'UTF8',
    '--no-locale',
    '--no-sync',
  ];
  const copy = ['-D', 'data', '--checkpoint=fast', '--no-sync', '-d', primary!];
  execFileSync(join(bin, primary ? 'pg_basebackup' : 'initdb'), primary ? copy : setUp, options);
  for (const [name, text] of Object.entries({ ...files, ...(primary && { 'standby.signal': '' }) })) {
    writeFileSync(join(folder, 'data', name), text, { mode: 0o600 });
    if (user) chownSync(join(folder, 'data', name), user.uid, user.gid);
  }

  const port = given ?? (await freePorts(1))[0];
  const flags = Object.entries({ wal_level: 'logical', ...settings }).map(
    ([name, value]) => `--${name}=${value}`,
  );
  const args = ['-D', 'data', '-h', LOOPBACK, '-p', String(port), '-k', '', ...flags];
  const server = new ServerProcess(
    [join(bin, 'postgres'), args, options],
    /ready to accept (read.only )?connections/,
    'SIGQUIT',
  );
  await server.start();
  const url = `postgres://freshet:${password}@${LOOPBACK}:${port}/postgres`;
  return {
    url,
    process: server,
    startStandby: (own) => startLocalPostgres({ port: own, settings }, url),
    async stop() {
      await server.crash();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
