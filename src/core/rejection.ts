import type { RecordBatch } from 'apache-arrow';
import { fromRows } from './batch/batch.js';
import type { Epoch, Part } from './micro-batch.js';
import { parseSchema } from './batch/types.js';

/** The name of the output that holds every row that could not be processed. */
export const REJECTED = 'rejected';

export type RejectionKind = 'undecodable' | 'no time' | 'future' | 'late' | 'failed' | 'refused';

export interface Origin {
  /** The source, or the operator that made the row. */
  source: string;
  /** For example `flights.csv:17`. */
  position?: string;
  /** Its columns, as a JSON object. */
  record?: string;
  /** Its bytes, if it has no columns. */
  raw?: Uint8Array;
  /** Its place among its source's records, which puts rejections in order. */
  ordinal?: number;
  /** Set if the row went to every task of a cluster, and it is for another to reject it. */
  isCopy?: boolean;
}

export interface RejectionReason {
  reason: RejectionKind;
  detail: string;
  /** For a late row, the microseconds by which it lay behind the watermark. */
  lateBy?: number;
}

export interface Rejection extends Origin, RejectionReason {
  /** The source, query or operator that refused it. Others may still have taken it. */
  step: string;
}

/** Sends rows of `batch` to the `rejected` output. */
export async function reject(
  batch: Part & { epoch: Pick<Epoch, 'rejections'> },
  step: string,
  verdicts: ReadonlyMap<number, RejectionReason>,
): Promise<void> {
  if (verdicts.size === 0) return;
  const rows = [...verdicts.keys()];
  const origins = await batch.trace(rows);
  rows.forEach((row, at) => {
    // Spreading would cost several times as much, and a batch may be rejected whole.
    const { source, position, record, raw, ordinal, isCopy } = origins[at];
    const { reason, detail, lateBy } = verdicts.get(row)!;
    if (!isCopy)
      batch.epoch.rejections.push({ source, position, record, raw, ordinal, reason, detail, lateBy, step });
  });
}

export function failures(
  errors: ReadonlyMap<number, string>,
  reason: RejectionKind = 'failed',
): Map<number, RejectionReason> {
  const reasons = new Map<number, RejectionReason>();
  errors.forEach((detail, row) => reasons.set(row, { reason, detail }));
  return reasons;
}

export const REJECTED_FIELDS = parseSchema(
  'source string, position string, reason string, step string, detail string, record string, raw binary',
);

export function rejectedRows(rejections: readonly Rejection[]): RecordBatch {
  return fromRows(rejections, REJECTED_FIELDS);
}
