// Part of the build: runs a small job with the bundled command, and saves the bytecode of all that the job used.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import v8 from 'node:v8';
import duckdb from '@duckdb/node-bindings';
import { BYTECODE, loadCommand } from '../bin/bundled-command.js';

const folder = mkdtempSync(join(tmpdir(), 'freshet-build-'));
const rows = Array.from({ length: 50 }, (_, n) => `2024-01-01 00:${n + 10}:00,k${n % 3},${n},${n / 8}\n`);
writeFileSync(join(folder, 'in.csv'), `ts,key,n,x\n${rows.join('')}`);
const [from, to] = ['in.csv', 'in.parquet'].map((name) => join(folder, name).replaceAll("'", "''"));
await duckdb.query(await duckdb.connect(await duckdb.open()), `COPY (FROM '${from}') TO '${to}'`);
writeFileSync(
  join(folder, 'job.yaml'),
  `name: build
sources:
  rows: { from: in.csv, eventTime: ts, lateness: 1 minute }
  stored: in.parquet
queries:
  windows: |
    SELECT window_start, key, count(*) AS n, avg(x) AS x FROM tumble(rows, ts, INTERVAL 10 MINUTE) GROUP BY ALL
  picked: SELECT upper(key) AS key, n * 2 AS n FROM stored WHERE n > 3
sinks: { windows: windows.csv, picked: picked.jsonl }
`,
);

const { script, run } = loadCommand({ withBytecode: false });
process.argv.splice(
  2,
  Infinity,
  'replay',
  join(folder, 'job.yaml'),
  '--checkpoint',
  join(folder, 'checkpoint'),
);
console.log = () => {};
// Bytecode is accepted only under the flags that it was saved with, and the command would change some.
v8.setFlagsFromString = () => {};
process.on('exit', () => {
  rmSync(folder, { recursive: true, force: true });
  writeFileSync(BYTECODE, script.createCachedData());
});
run();
