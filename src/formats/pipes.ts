import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { type Scratch, statIfThere } from '../core/files.js';

/** Standard input and pipes can be read only once, so they are copied to a file. Any other location comes back as it is. */
export async function spoolIfPipe(location: string, scratch: Scratch): Promise<string> {
  const stats = location === '-' ? undefined : await statIfThere(location);
  if (location !== '-' && !stats?.isFIFO() && !stats?.isSocket()) return location;
  const copy = scratch.path('input');
  await pipeline(
    location === '-' || location === '/dev/stdin' ? process.stdin : createReadStream(location),
    createWriteStream(copy),
  );
  return copy;
}
