import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { run } from 'freshet';
import { expect, onTestFinished, test } from 'vitest';
import { startLocalPostgres } from '../../scripts/servers/postgres.js';
import { freePorts } from '../../scripts/servers/process.js';
import { freshet, launch, until } from '../support/command.js';
import { folder, newSession } from '../support/files.js';
import { listSource, replayed, watched } from '../support/jobs.js';
import { sqlAt, withLocalPostgres } from '../support/postgres.js';

/** A server that lasts for one test. */
async function own(starting) {
  const server = await starting;
  onTestFinished(() => server.stop());
  return { ...server, host: new URL(server.url).host, sql: (text) => sqlAt(server.url, text) };
}

const across = ({ url, host }, ...hosts) => url.replace(host, hosts.join());
const numbers = async (server) => (await server.sql('TABLE out ORDER BY n')).flat().map(Number);
const live = (given, to, checkpoint = folder().root) =>
  watched(
    run,
    { sources: { e: listSource(given, 'n int') }, queries: { out: 'FROM e' }, sinks: { out: to } },
    { checkpoint },
  );
const resume = (given, sink, checkpoint, options = {}) =>
  replayed(listSource(given, 'n int'), { sink, checkpoint, keepOpen: true, ...options });
const valueAt = async (url, expression) =>
  (
    await newSession()
      .read.postgres(url, { query: `SELECT ${expression} AS v` })
      .collect()
  )[0].v;

withLocalPostgres('Postgres, with servers of its own', () => {
  test('with synchronous_commit off, a crash of the server loses no row that was published', async () => {
    const settings = { synchronous_commit: 'off', wal_writer_delay: '10s', bgwriter_delay: '10s' };
    const server = await own(startLocalPostgres({ settings }));
    const given = [[1]];
    const { rows } = await live(given, server.url);
    for (const n of [2, 3, 4]) {
      await until(() => rows.length === n - 1);
      given.push([n]);
    }
    await until(() => rows.length === 4);
    await server.process.crash();
    await server.process.start();
    expect(await numbers(server)).toEqual([1, 2, 3, 4]);
    given.push([5]);
    await until(() => rows.length === 5);
    expect(await numbers(server)).toEqual([1, 2, 3, 4, 5]);
  });

  test('when its server turns read-only, a sink waits for another host to be promoted, and goes on there', async () => {
    const primary = await own(startLocalPostgres());
    const given = [[1]];
    const checkpoint = folder().root;
    // The standby is copied later, once it has a row to copy.
    const [port] = await freePorts(1);
    const url = across(primary, `127.0.0.1:${port}`, primary.host);
    const { rows, warnings } = await live(given, url, checkpoint);
    await until(() => rows.length === 1);
    const standby = await own(primary.startStandby(port));
    execFileSync('psql', [
      '-X',
      primary.url,
      '-c',
      'ALTER SYSTEM SET default_transaction_read_only = on',
      '-c',
      'SELECT pg_reload_conf()',
    ]);
    await until(async () => String(await primary.sql('SHOW transaction_read_only')) === 'on');
    given.push([2]);
    await until(() => warnings.length > 0, 'the warning');
    expect(warnings[0]).toMatch(/it is a read-only standby.*it is a read-only primary.*trying again/);
    await standby.sql('SELECT pg_promote()');
    await until(() => rows.length === 2);
    expect([await numbers(primary), await numbers(standby)]).toEqual([[1], [1, 2]]);
  });

  test('after a failover to a replica that lagged, a job stops, whether it is busy, idle or restarted', async () => {
    const primary = await own(startLocalPostgres());
    const [port] = await freePorts(1);
    const url = across(primary, primary.host, `127.0.0.1:${port}`);
    const jobs = [];
    for (const table of ['out', 'idle', 'stopped']) {
      const [given, checkpoint, to] = [[[1]], folder().root, `${url}?table=${table}`];
      jobs.push({ given, checkpoint, to, ...(await live(given, to, checkpoint)) });
    }
    await until(() => jobs.every(({ rows }) => rows.length === 1));
    const standby = await own(primary.startStandby(port));
    for (const { given } of jobs) given.push([2]);
    await until(() => jobs.every(({ rows }) => rows.length === 2));
    const [busy, idle, stopped] = jobs;
    await stopped.job.stop();
    await primary.process.crash();
    await standby.sql('SELECT pg_promote()');
    busy.given.push([3]);

    const lost = /has lost commits that the job had published.*pass --reset out/;
    for (const { job } of [busy, idle]) await expect(job.done).rejects.toThrow(lost);
    for (const { given, to, checkpoint } of jobs)
      await expect(resume(given, to, checkpoint)).rejects.toThrow(lost);
    expect(await numbers(standby)).toEqual([1]);
    busy.given.push([4]);
    await resume(busy.given, busy.to, busy.checkpoint, { reset: 'out' });
    expect(await numbers(standby)).toEqual([1, 3, 4]);
  });

  test('a commit that is lost just after it was published is noticed, though the checkpoint still lists it as pending', async () => {
    const server = await own(startLocalPostgres());
    const dir = folder();
    const given = [[1]];
    await resume(given, server.url, dir.path('state'));
    await server.sql('CREATE TABLE backup AS TABLE freshet_commits');
    given.push([2]);
    // Sinks publish in order, so the second one ends the job when the first has just done so.
    const crash = { id: 'crash', write: () => Promise.reject(new Error('crash')) };
    const topology = {
      sources: { e: listSource(given, 'n int') },
      queries: { out: 'FROM e', second: 'FROM e' },
      sinks: { out: server.url, second: crash },
    };
    const start = async () => (await watched(run, topology, { checkpoint: dir.path('state') })).job.done;
    await expect(start()).rejects.toThrow('crash');
    expect(await numbers(server)).toEqual([1, 2]);
    await server.sql(
      'DELETE FROM out WHERE n = 2; DELETE FROM freshet_commits; INSERT INTO freshet_commits TABLE backup',
    );
    await expect(start()).rejects.toThrow('has lost commits that the job had published');
  });

  test('a read passes over hosts that are down or silent, and can ask for a kind of server', async () => {
    const primary = await own(startLocalPostgres());
    const standby = await own(primary.startStandby());
    const [closed, port] = await freePorts(2);
    const silent = createServer((socket) => socket.resume().on('error', () => {})).listen(port, '127.0.0.1');
    onTestFinished(() => void silent.close());
    await once(silent, 'listening');
    const isStandby = (hosts, query) =>
      valueAt(`${across(primary, ...hosts)}?${query}`, 'pg_is_in_recovery()');
    const both = [primary.host, standby.host];
    expect([
      await isStandby([`127.0.0.1:${closed}`, `127.0.0.1:${port}`, standby.host], 'connect_timeout=1'),
      await isStandby(both, ''),
      await isStandby(both, 'target_session_attrs=prefer-standby'),
      await isStandby([primary.host], 'target_session_attrs=prefer-standby'),
      await isStandby(both.toReversed(), 'target_session_attrs=read-write'),
      await isStandby([''], `host=127.0.0.1,127.0.0.1&port=${closed},${new URL(standby.url).port}`),
    ]).toEqual([true, false, true, false, false, true]);
    await expect(isStandby(both, 'connect_timeout=soon')).rejects.toThrow('expected whole seconds');
    await expect(isStandby(both, 'target_session_attrs=leader')).rejects.toThrow('expected one of any, ');
    await expect(replayed(listSource([[1]], 'n int'), { sink: standby.url })).rejects.toThrow(
      'it is a read-only standby',
    );
  });

  test('sslmode checks certificates as before, and with uselibpqcompat means what it does to psql', async () => {
    const dir = folder();
    const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=DNS:elsewhere.invalid'];
    const made = ['-keyout', dir.path('key'), '-out', dir.path('cert')];
    execFileSync('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', ...made, ...subject], {
      stdio: 'ignore',
    });
    const files = {
      'server.key': readFileSync(dir.path('key'), 'utf8'),
      'server.crt': readFileSync(dir.path('cert'), 'utf8'),
    };
    const secure = await own(startLocalPostgres({ settings: { ssl: 'on' }, files }));
    const plain = await own(startLocalPostgres());
    const only = (kind) => ({
      settings: { ssl: 'on' },
      files: { ...files, 'pg_hba.conf': `${kind} all all 127.0.0.1/32 scram-sha-256\n` },
    });
    const strict = await own(startLocalPostgres(only('hostssl')));
    const IS_ENCRYPTED = '(SELECT ssl::text FROM pg_stat_ssl WHERE pid = pg_backend_pid())';
    const ours = (url) => valueAt(url, IS_ENCRYPTED).catch(() => 'refused');
    const theirs = async (url) => {
      const { stdout } = await launch('psql', ['-XAt', url, '-c', `SELECT ${IS_ENCRYPTED}`], {
        env: { HOME: dir.root },
      }).ended;
      return stdout.trim() || 'refused';
    };
    const root = `sslrootcert=${dir.path('cert')}`;
    const modes = [
      'disable',
      'allow',
      'prefer',
      'require',
      'verify-ca',
      `verify-ca&${root}`,
      `verify-full&${root}`,
    ];
    const seen = new Set();
    for (const { url } of [secure, plain, strict]) {
      for (const query of ['connect_timeout=9', ...modes.map((mode) => `sslmode=${mode}`)]) {
        const expected = await theirs(`${url}?${query}`);
        expect(await ours(`${url}?${query}&uselibpqcompat=true`), query).toBe(expected);
        seen.add(expected);
      }
    }
    expect([...seen].sort()).toEqual(['false', 'refused', 'true']);

    expect([await ours(secure.url), await ours(`${secure.url}?sslmode=no-verify`)]).toEqual([
      'false',
      'true',
    ]);
    const { stderr } = await freshet([
      'sql',
      'FROM t',
      '--table',
      `t=${secure.url}?table=pg_am&sslmode=require`,
    ]);
    expect(stderr).toMatch(/^error: .*certificate is not trusted.*uselibpqcompat=true&sslmode=require\n$/);
  });
});
