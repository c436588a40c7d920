// This file is type-checked with the samples.
import assert from 'node:assert';
import { type DataFrame, replay } from 'freshet';
import { SURROUNDINGS } from './given.js';

type Inputs = Readonly<Record<keyof typeof SURROUNDINGS.queries, DataFrame>>;

/** Replays a sample as the body of `build`. Every frame among its variables must get rows. */
export async function inBuild(sample: (inputs: Inputs) => Record<string, unknown>): Promise<void> {
  let names: string[] = [];
  const job = await replay({
    ...SURROUNDINGS,
    build(inputs) {
      const frames = Object.entries(sample(inputs as Inputs)).filter(([, value]) => 'learn' in Object(value));
      names = frames.map(([name]) => `sample_${name}`);
      return Object.fromEntries(frames.map(([, frame], at) => [names[at], frame as DataFrame]));
    },
  });
  const empty = new Set(names);
  for (const name of names) job.output(name).subscribe(() => empty.delete(name));
  assert.deepEqual((await job.done).rejected, { flights: 0 });
  assert.ok(names.length > 0 && empty.size === 0, `no rows reached ${[...empty].join()}`);
}
