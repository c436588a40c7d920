import { strictEqual } from 'node:assert';
import { linkSync, mkdirSync } from 'node:fs';
import type { Summary } from 'freshet';
import { dataFile, inScratch } from './data.js';
import { cost, measure, type Measured, project, replay, report, whole } from './measure.js';

const KEYS = { file: 'bench/keys.yaml', source: 'events', sink: 'daily' };
const OUTPUT = 'out.csv';

/** Replays a job of one source and one sink, with its checkpoint and its output in a scratch folder. */
function replayOver(
  { file, source, sink }: typeof KEYS,
  input: string,
  path: (name: string) => string,
): Measured<Summary> {
  return replay(
    project(file),
    '--source',
    `${source}=${input}`,
    '--sink',
    `${sink}=${path(OUTPUT)}`,
    '--checkpoint',
    path('checkpoint'),
  );
}

/** A file of one row for each of `count` keys, a millisecond apart from `start` on. */
function keysFile(name: string, count: number, start = '2024-01-01'): Promise<string> {
  return dataFile(`${name}-${count}.parquet`, (session) =>
    session
      .range(count)
      .selectExpr(
        `TIMESTAMP '${start}' + to_milliseconds(id) AS time`,
        "'user-' || hash(id) AS key",
        'id % 100 AS amount',
      ),
  );
}

function reportRatios([small, large]: Measured<Summary>[]): void {
  const [time, cpu, memory] = [
    large.result.seconds / small.result.seconds,
    large.cpuSeconds / small.cpuSeconds,
    large.peakMegabytes / small.peakMegabytes,
  ];
  report(
    'ratio of time, and of memory',
    `${time.toFixed(1)}x (CPU ${cpu.toFixed(1)}x), ${memory.toFixed(2)}x`,
    'about 10x, 1x',
  );
}

/** Every row has a key of its own, and all fall in one window, so the state outgrows the cache many times over. */
export async function keys(): Promise<void> {
  await commits();
  const runs = [];
  for (const count of [1e6, 1e7]) {
    const input = await keysFile('keys', count);
    const run = await inScratch((path) => replayOver(KEYS, input, path));
    strictEqual(run.result.written.daily, count);
    report(`${whole(count)} keys`, cost(run), count === 1e7 ? 'under 500 MB, and 76 s of CPU' : '');
    runs.push(run);
  }
  reportRatios(runs);
}

/** The same updates, in the same small commits, to a checkpoint that holds few keys and to one that holds many. */
async function commits(): Promise<void> {
  const [changed, perCommit] = [20_000, 200];
  const updates = await keysFile('updates', changed, '2024-01-01 12:00:00');
  // The clock starts once the job has, since a start verifies the whole checkpoint.
  const program = `
    const { loadTopology, replay } = await import(${JSON.stringify(project('dist/index.js'))});
    const [file, options] = process.argv.slice(1);
    const job = await replay(await loadTopology(file), JSON.parse(options));
    const [started, before] = [performance.now(), process.cpuUsage()];
    const { read } = await job.done;
    const { user, system } = process.cpuUsage(before);
    console.log(JSON.stringify({ read: read.events, wall: performance.now() - started, cpu: (user + system) / 1000 }));`;
  const times = [];
  for (const held of [1e5, 1e6]) {
    const input = await keysFile('keys', held);
    const { read, wall, cpu } = await inScratch((path) => {
      mkdirSync(path('in'));
      const add = (file: string, name: string, more = {}): { read: number; wall: number; cpu: number } => {
        linkSync(file, path(`in/${name}`));
        const options = {
          sources: { events: path('in') },
          checkpoint: path('checkpoint'),
          keepOpen: true,
          ...more,
        };
        return measure<ReturnType<typeof add>>([
          '--input-type=module',
          '--eval',
          program,
          project(KEYS.file),
          JSON.stringify(options),
        ]).result;
      };
      strictEqual(add(input, '1.parquet').read, held);
      return add(updates, '2.parquet', { batchSize: perCommit, commitInterval: '0' });
    });
    strictEqual(read, changed);
    const each = (total: number): string => `${((total * perCommit) / changed).toFixed(1)} ms`;
    report(
      `updating and committing ${perCommit} keys out of ${whole(held)}`,
      `${each(wall)} (CPU ${each(cpu)})`,
    );
    times.push({ wall, cpu });
  }
  const [few, many] = times;
  report(
    'ratio of time',
    `${(many.wall / few.wall).toFixed(1)}x (CPU ${(many.cpu / few.cpu).toFixed(1)}x)`,
    'about 1x',
  );
}
