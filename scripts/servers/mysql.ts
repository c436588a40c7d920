import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePorts, LOOPBACK, ServerProcess } from './process.js';

export interface MySql {
  /** With its user, password and database. */
  url: string;
  /** Set if it was started here, from MariaDB's own programs. */
  process?: ServerProcess;
  stop(): Promise<void>;
}

/** These two hold the programs and no service, so installing them starts nothing. */
export const NO_MYSQL = 'set MYSQL_URL, or install the packages mariadb-server-core and mariadb-client-core';

function program(name: string): string | undefined {
  return [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
    .map((folder) => join(folder, name))
    .find(existsSync);
}

export function hasMySql(): boolean {
  return (
    Boolean(process.env.MYSQL_URL) || ['mariadbd', 'mariadb-install-db', 'my_print_defaults'].every(program)
  );
}

/** A real server: the one at MYSQL_URL, or else MariaDB from the installed programs, with any more `flags`. */
export async function startMySql(flags: readonly string[] = []): Promise<MySql> {
  if (!hasMySql()) throw new Error(`there is no way to get a MySQL server; ${NO_MYSQL}`);
  if (process.env.MYSQL_URL) return { url: process.env.MYSQL_URL, stop: () => Promise.resolve() };

  const folder = mkdtempSync(join(tmpdir(), 'freshet-mysql-'));
  const common = [
    '--no-defaults',
    `--datadir=${join(folder, 'data')}`,
    '--skip-name-resolve',
    '--innodb-log-file-size=8M',
  ];
  execFileSync(program('mariadb-install-db')!, [...common, '--skip-test-db'], { stdio: 'pipe' });
  const password = randomBytes(12).toString('hex');
  const setUp = join(folder, 'set-up.sql');
  writeFileSync(
    setUp,
    `CREATE DATABASE IF NOT EXISTS freshet CHARACTER SET utf8mb4;\nGRANT ALL ON *.* TO freshet@'${LOOPBACK}' IDENTIFIED BY '${password}';\n`,
  );

  const [port] = await freePorts(1);
  const own = [`--user=${userInfo().username}`, `--init-file=${setUp}`, `--socket=${join(folder, 'socket')}`];
  const args = [...common, ...own, `--bind-address=${LOOPBACK}`, `--port=${port}`, ...flags];
  const server = new ServerProcess([program('mariadbd')!, args], /ready for connections/, 'SIGKILL');
  await server.start();
  return {
    url: `mysql://freshet:${password}@${LOOPBACK}:${port}/freshet`,
    process: server,
    async stop() {
      await server.crash();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
