// Inputs on which a simple design would fall far behind its usual speed, or hold all rows in memory.
import { strictEqual } from 'node:assert';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { inScratch } from '../data.js';
import { cost, median, replay, report } from '../measure.js';
import { settings } from '../settings.js';
import { runChecked } from './growth.js';

export async function badCasts(): Promise<void> {
  const job = { query: 'SELECT CAST(v AS INT) AS v FROM e' };
  const ratios = [];
  for (let round = 0; round < settings.rounds; round++)
    ratios.push(
      (await runChecked(job, 'bad rows', 1e6)).cpuSeconds /
        (await runChecked(job, 'sound rows', 1e6)).cpuSeconds,
    );
  report('CPU for 1 M rows of which 10% fail, against none', `${median(ratios).toFixed(1)}x`, 'under 3x');
}

export async function tiedRows(): Promise<void> {
  const job = {
    query: 'SELECT DISTINCT ON (id) id, k FROM ttl(e, INTERVAL 1 DAY)',
    batch: 'SELECT id, k FROM e',
  };
  report(
    '3 M rows with one time, deduplicated',
    cost(await runChecked(job, 'tied times', 3e6)),
    'under 600 MB',
  );
}

export async function largeTable(): Promise<void> {
  const job = { query: 'SELECT k, count(*) AS n FROM e GROUP BY k' };
  for (const count of [6e5, 6e6])
    report(`${count / 1e6} M keys`, cost(await runChecked(job, 'many keys', count)));
}

export function smallFiles(): Promise<void> {
  const count = 10_000;
  return inScratch((path) => {
    const textOf = (file: number): string =>
      Array.from({ length: 10 }, (_, row) => `${file},${row}\n`).join('');
    const texts = Array.from({ length: count }, (_, file) => textOf(file));
    mkdirSync(path('in'));
    texts.forEach((text, file) => writeFileSync(path(`in/${file}.csv`), `a,b\n${text}`));
    writeFileSync(path('one.csv'), `a,b\n${texts.join('')}`);
    const job = { name: 'files', sources: { e: 'one.csv' }, queries: { out: 'SELECT a, b + 1 AS c FROM e' } };
    writeFileSync(path('job.json'), JSON.stringify(job));
    const [one, many] = ['one.csv', 'in/'].map((from, at) => {
      const places = [
        '--source',
        `e=${path(from)}`,
        '--sink',
        `out=${path(`${at}.csv`)}`,
        '--checkpoint',
        path(`state-${at}`),
      ];
      return replay(path('job.json'), ...places).cpuSeconds;
    });
    strictEqual(readFileSync(path('1.csv'), 'utf8'), readFileSync(path('0.csv'), 'utf8'));
    report(
      'CPU for each file of ten rows, beyond that for its rows',
      `${((1000 * (many - one)) / count).toFixed(2)} ms`,
    );
  });
}
