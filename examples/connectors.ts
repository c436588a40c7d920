// A source and a sink of your own. Run it twice with one folder: the second run finds nothing left to write.
import { mkdirSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineTopology, replay, type Sink, type Source } from 'freshet';
import { paths } from './arguments.js';

const [folder] = paths('folder');
const output = join(folder, 'squares');
mkdirSync(output, { recursive: true });

/** The numbers from 0 to 99. A position is the next number, so the same position always gives the same rows. */
const numbers: Source<number> = {
  id: 'numbers',
  read({ position = 0, limit }) {
    const end = Math.min(100, position + limit);
    const rows = Array.from({ length: end - position }, (_, at) => ({ n: position + at }));
    return Promise.resolve({ rows, position: end });
  },
};

/** A file for each commit. One rename stores the rows and the commit together, which makes it exactly-once. */
const files: Sink = {
  id: output,
  write(rows, { checkpoint, epoch }) {
    writeFileSync(join(folder, 'draft'), JSON.stringify(rows));
    renameSync(join(folder, 'draft'), join(output, `${String(epoch).padStart(12, '0')}_${checkpoint}_.json`));
  },
  last() {
    const [epoch, checkpoint] = readdirSync(output).sort().at(-1)?.split('_') ?? [];
    return checkpoint ? { checkpoint, epoch: Number(epoch) } : undefined;
  },
};

const topology = defineTopology({
  name: 'squares',
  sources: { numbers: { from: numbers, schema: { n: 'int' } } },
  queries: { squares: 'SELECT n, n * n AS square FROM numbers' },
  sinks: { squares: files },
});

const job = await replay(topology, { checkpoint: join(folder, 'checkpoint'), keepOpen: true });
console.log(`wrote ${(await job.done).written.squares} rows`);
