import { replay } from 'freshet';
import * as ml from 'freshet/ml';
import { listSource, range } from './jobs.js';
import { seeded } from './random.js';

export const SCHEMA = 'id int, t timestamp, k string, x double, y double, label double';

/** Rows a second apart. The label is 1 mostly where x + y is above a level that goes by k, and from `flipAt` on where it is below. */
export function labelledRows(count, { seed = 1, flipAt = Infinity } = {}) {
  const random = seeded(seed);
  return range(0, count).map((id) => {
    const [k, x, y] = [random.pick(['a', 'b', 'c']), random.next() * 2 - 1, random.next() * 2 - 1];
    const isAbove = x + y + 0.6 * (random.next() - 0.5) > { a: -0.3, b: 0, c: 0.3 }[k];
    return { id, t: new Date(1000 * id), k, x, y, label: Number(isAbove !== id >= flipAt) };
  });
}

export const overXY = (learner) =>
  new ml.Pipeline([new ml.VectorAssembler({ inputCols: ['x', 'y'] }), learner]);

/** Replays rows through `build`, which is given their frame. Gives the rows of each output, and the summary. */
export async function learned(rows, build, { schema = SCHEMA, ...options } = {}) {
  const outputs = {};
  const topology = {
    name: 'learning',
    sources: { e: { ...listSource(rows, schema), eventTime: 't' } },
    build({ e }) {
      const built = build(e);
      const frames = 'plan' in built ? { out: built } : built;
      for (const name of [...Object.keys(frames), 'rejected']) outputs[name] = [];
      return frames;
    },
  };
  const job = await replay(topology, { onWarning() {}, ...options });
  for (const [name, list] of Object.entries(outputs)) job.output(name).subscribe((row) => list.push(row));
  const summary = await job.done;
  return { ...outputs, report: Object.values(summary.models)[0] };
}

export const scoresOf = (rows) => rows.map(({ score }) => score);

/** A standard normal number, by the Box-Muller transform. */
export const normal = (random) =>
  Math.sqrt(-2 * Math.log(1 - random.next())) * Math.cos(2 * Math.PI * random.next());
