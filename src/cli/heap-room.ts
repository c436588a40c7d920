import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const ROOM_BYTES = 80 * 2 ** 20;
/** Once a flag has changed, Node compiles each of its own modules that it loads, in a new worker too. Most are loaded by this time. */
const FIRST_MILLISECONDS = 250;
const CHECK_MILLISECONDS = 700;

/**
 * V8 makes a full collection once its heap has grown by some share, and counts typed arrays as growth. A job's heap is small and
 * its columns are large, so that would be once a batch. This keeps the share high enough to leave room for a few.
 * It changes the whole process, which is why the command does it and the library does not.
 */
export function keepHeapRoomy(): void {
  let current = 0;
  const check = (): void => {
    const old = getHeapSpaceStatistics().filter(({ space_name: name }) => !name.startsWith('new_'));
    const bytes = old.reduce((total, space) => total + space.space_used_size, 0);
    // Zero leaves it to V8.
    const percent = 100 * Math.floor(ROOM_BYTES / bytes);
    if (percent !== current) setFlagsFromString(`--heap-growing-percent=${(current = percent)}`);
    setTimeout(check, CHECK_MILLISECONDS).unref();
  };
  setTimeout(check, FIRST_MILLISECONDS).unref();
}
