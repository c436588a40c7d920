import { free } from '../../core/batch/free.js';
import { Output } from '../../core/batch/row-codec.js';
import type { Spans } from '../../core/batch/spans.js';
import type { StateChange } from '../../core/micro-batch.js';

/** No entry has this key. A change with it holds many changes, end to end: two lengths, a key and a value each. */
const PACKED = '';
const DELETED = -1;

/** Gathers many changes as one, so that those that wait for a commit are not an object each. */
export class ChangePacker {
  private readonly out = new Output();

  /** With `room` enough from the start, nothing is copied twice. */
  constructor(room: number) {
    this.out.bytes = Buffer.allocUnsafeSlow(room);
  }

  /** Starts a change, and gives the output to which its key and then its value must be added. With no value it deletes. */
  start(keyLength: number, valueLength = DELETED): Output {
    const { out } = this;
    const bytes = out.reserve(8);
    out.at = bytes.writeInt32LE(valueLength, bytes.writeInt32LE(keyLength, out.at));
    return out;
  }

  finish(): StateChange {
    return [PACKED, this.out.bytes.subarray(0, this.out.at)];
  }
}

/** Calls `write` for each change in turn, packed or not. */
export function eachChange(
  changes: Iterable<StateChange>,
  write: (key: Buffer, value: Buffer | null) => void,
): void {
  for (const [key, value] of changes) {
    const bytes =
      typeof value === 'string'
        ? Buffer.from(value, 'latin1')
        : value && Buffer.from(value.buffer, value.byteOffset, value.length);
    if (key === PACKED) unpack(bytes!, write);
    else write(Buffer.from(key, 'latin1'), bytes);
  }
}

/** Frees the memory of packed changes, which must not be used again. */
export function freeChanges(changes: readonly StateChange[]): void {
  free(changes.flatMap(([key, value]) => (key === PACKED ? [value as Uint8Array] : [])));
}

function unpack(bytes: Buffer, write: (key: Buffer, value: Buffer | null) => void): void {
  for (let at = 0; at < bytes.length;) {
    const keyEnd = at + 8 + bytes.readInt32LE(at);
    const valueLength = bytes.readInt32LE(at + 4);
    const key = bytes.subarray(at + 8, keyEnd);
    at = keyEnd + Math.max(valueLength, 0);
    write(key, valueLength === DELETED ? null : bytes.subarray(keyEnd, at));
  }
}

/** Changes as records, for a log. A null value deletes. */
export function changeSpans(changes: Iterable<StateChange>): { keys: Spans; values: Spans } {
  const out = new Output();
  const [keyStarts, keyEnds, valueStarts, valueEnds]: number[][] = [[], [], [], []];
  eachChange(changes, (key, value) => {
    keyStarts.push(out.at);
    out.copy(key, 0, key.length);
    keyEnds.push(out.at);
    valueStarts.push(value ? out.at : -1);
    if (value) out.copy(value, 0, value.length);
    valueEnds.push(out.at);
  });
  const spans = (starts: number[], ends: number[]): Spans => ({
    bytes: out.bytes,
    starts: new Int32Array(starts),
    ends: new Int32Array(ends),
  });
  return { keys: spans(keyStarts, keyEnds), values: spans(valueStarts, valueEnds) };
}

/** Records of a log, as one change. */
export function packSpans(keys: Spans, values: Spans): StateChange {
  const packer = new ChangePacker(keys.bytes.length + 8 * keys.starts.length);
  for (let row = 0; row < keys.starts.length; row++) {
    const [start, end] = [values.starts[row], values.ends[row]];
    const out = packer.start(keys.ends[row] - keys.starts[row], start < 0 ? DELETED : end - start);
    out.copy(keys.bytes, keys.starts[row], keys.ends[row]);
    if (start >= 0) out.copy(values.bytes, start, end);
  }
  return packer.finish();
}
