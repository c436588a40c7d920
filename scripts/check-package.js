// Installs the package as a user would, outside this checkout, and tries it there.
// It installs the tarball of `npm pack`; with the argument `git`, the last commit from this repository's URL.
import assert from 'node:assert';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'freshet-package-'));
const project = join(folder, 'orders');
const run = (cwd, program, ...args) =>
  execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
const command = join(folder, 'node_modules/.bin/freshet');
const quiet = ['--no-audit', '--no-fund', '--loglevel=error'];

/** A user's own RxJS and Arrow must work on what the package gives them. */
const PROGRAM = `
import { Table } from 'apache-arrow';
import { defineTopology, replay } from 'freshet';
import { firstValueFrom, map, toArray } from 'rxjs';

const topology = defineTopology({
  name: 'own',
  sources: { orders: 'orders/data/orders.csv' },
  build: ({ orders }) => ({ first: orders.pipe(map((batch) => new Table(batch).slice(0, 2).batches[0] ?? batch)).select('id') }),
});
const job = await replay(topology);
console.log(JSON.stringify(await firstValueFrom(job.output<{ id: number }>('first').pipe(toArray()))));
`;

/** The dashboard's script and styles are served, and not only the page that names them. */
async function checkPage(url) {
  const page = await (await globalThis.fetch(url)).text();
  const files = [...page.matchAll(/(?:src|href)="([^"]+\.(js|css))"/g)];
  assert.deepEqual(files.map((match) => match[2]).sort(), ['css', 'js']);
  for (const [, path] of files) {
    const answer = await globalThis.fetch(new globalThis.URL(path, url));
    assert.ok(answer.ok && (await answer.text()).length > 1000, path);
  }
}

async function checkLive() {
  const job = spawn(command, ['run', 'topology.ts', '--port', '0'], {
    cwd: project,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  try {
    let log = '';
    job.stderr.on('data', (text) => (log += text));
    for (; !/http:\S+\n/.test(log); await sleep(50)) assert.equal(job.exitCode, null, log);
    const [url] = /http:\S+/.exec(log);
    await checkPage(url);
    const request = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: '{"query": "SELECT count(*) FROM scores"}',
    };
    const count = async () => (await (await globalThis.fetch(`${url}/sql`, request)).json()).rows?.[0][0];
    for (const deadline = Date.now() + 60_000; (await count()) !== 3000; await sleep(100))
      assert.ok(Date.now() < deadline, log);
  } finally {
    if (job.kill('SIGINT')) await once(job, 'close');
  }
}

try {
  const source =
    process.argv[2] === 'git'
      ? `git+${pathToFileURL(root)}#${run(root, 'git', 'rev-parse', 'HEAD').trim()}`
      : join(
          folder,
          run(root, 'npm', 'pack', '--pack-destination', folder, '--loglevel=error')
            .trim()
            .split('\n')
            .at(-1),
        );
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  run(folder, 'npm', 'install', ...quiet, source);

  const demo = JSON.parse(run(folder, command, 'demo', '--port', '0', '--speed', '100000000x', '--json'));
  assert.ok(demo.read.departures > 200_000 && demo.models.delay.auc > 0.7);

  run(folder, command, 'init', 'orders');
  run(project, 'npm', 'install', ...quiet);
  assert.ok(
    JSON.parse(run(project, 'npm', 'run', '--silent', 'replay', '--', '--json')).models.returns.auc > 0.7,
  );
  assert.equal(readFileSync(join(project, 'out/scores.csv'), 'utf8').split('\n').length, 3002);
  rmSync(join(project, 'out'), { recursive: true });
  await checkLive();

  writeFileSync(join(folder, 'own.ts'), PROGRAM);
  const strict = ['--strict', '--target', 'es2023', '--module', 'nodenext', '--types', 'node'];
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  run(folder, process.execPath, tsc, ...strict, 'own.ts', 'orders/topology.ts');
  run(project, process.execPath, tsc, '-p', '.');
  assert.equal(run(folder, process.execPath, 'own.js').trim(), '[{"id":1},{"id":2}]');
  console.log(`the package works once installed, on Node ${process.version}`);
} catch (error) {
  console.error(error.stdout || error);
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
