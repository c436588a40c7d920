import type { Field, RecordBatch } from 'apache-arrow';
import type { Json } from '../../core/json.js';
import type { Origin } from '../../core/rejection.js';
import { decodeRecord, encodeRecord } from '../../state/stores/operator-state.js';
import { restoreRows, storeRows } from '../../state/stores/stored-rows.js';

/*
 * A record of the shuffle topic. This is a stored format.
 *
 *   edge (4 bytes)  the length of the head (4)  the head, as JSON  rows in Arrow's stream format, if there are any
 */

/** The column of each row's watermark, by which it may be late. It is left out unless some row is behind its watermark. */
export const ROW_WATERMARKS = '__judges';

/** A sender's progress on one edge. */
export type SenderProgress = {
  watermark: number;
  flushUpTo?: number;
  advanced?: { from: number; to: number };
  /** Whether it will send nothing more. */
  ended: boolean;
  /** By the sender's wall clock, in milliseconds. */
  at: number;
};

export interface Head {
  /** The task that sent it. */
  from: number;
  /** Left out of all but the last message of an epoch. */
  mark?: SenderProgress;
  /** Where the rows that may be late came from. */
  origins: [row: number, origin: Origin][];
}

export function encodeMessage(edge: number, head: Head, rows: RecordBatch | undefined): Uint8Array {
  const text = encodeRecord(head as unknown as Json);
  const start = Buffer.alloc(8);
  start.writeUInt32BE(text.length, start.writeUInt32BE(edge));
  return Buffer.concat([start, text, ...(rows ? [storeRows(rows)] : [])]);
}

export function edgeOf(message: Buffer): number {
  return message.readUInt32BE(0);
}

export function decodeMessage(message: Buffer, fields: readonly Field[]): { head: Head; rows?: RecordBatch } {
  const end = 8 + message.readUInt32BE(4);
  const head = decodeRecord<Head>(message.subarray(8, end));
  return { head, rows: end < message.length ? restoreRows(message.subarray(end), fields) : undefined };
}
