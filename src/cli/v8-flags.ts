// V8's settings for a job. They change the whole process, which is why the command makes them and the library does not.
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { once } from '../core/once.js';

const ROOM_BYTES = 80 * 2 ** 20;
/**
 * How much bytecode a function runs between checks on whether to optimise it. A loop over rows gets there within a batch or two. At
 * V8's default, so does code that runs once a batch, and compiling that takes far more CPU than it saves.
 */
const INTERRUPT_BUDGET = 600_000;
/** The hot loops are small, and gain little from the larger graphs that inlining and peeling make. */
const COMPILER_FLAGS = [
  `--interrupt-budget=${INTERRUPT_BUDGET}`,
  '--max-inlined-bytecode-size-cumulative=200',
  '--no-turbo-loop-peeling',
];
/** Once a flag has changed, Node compiles each of its own modules that it loads, in a new worker too. Most are loaded by this time. */
const FIRST_MILLISECONDS = 400;
const CHECK_MILLISECONDS = 700;

export const tuneV8 = once(() => {
  // Later versions of Node have a cheaper compiler for such code.
  if (process.versions.node.startsWith('20.')) for (const flag of COMPILER_FLAGS) setFlagsFromString(flag);
  keepHeapRoomy();
});

export function tuneV8Soon(): void {
  setTimeout(tuneV8, FIRST_MILLISECONDS).unref();
}

/**
 * V8 makes a full collection once its heap has grown by some share, and counts typed arrays as growth. A job's heap is small and
 * its columns are large, so that would be once a batch. This keeps the share high enough to leave room for a few.
 */
function keepHeapRoomy(): void {
  let current = 0;
  const check = (): void => {
    const old = getHeapSpaceStatistics().filter(({ space_name: name }) => !name.startsWith('new_'));
    const bytes = old.reduce((total, space) => total + space.space_used_size, 0);
    // Zero leaves it to V8.
    const percent = 100 * Math.floor(ROOM_BYTES / bytes);
    if (percent !== current) setFlagsFromString(`--heap-growing-percent=${(current = percent)}`);
    setTimeout(check, CHECK_MILLISECONDS).unref();
  };
  check();
}
