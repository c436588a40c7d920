import type { Field } from 'apache-arrow';
import { fromRows, type Row, withColumns } from '../../core/batch/batch.js';
import { formatTime } from '../../core/duration.js';
import type { Warn } from '../../core/errors.js';
import type { Figures, ReportName } from '../../core/learner.js';
import { type Epoch, type MicroBatch, orderColumns, traceToSelf } from '../../core/micro-batch.js';

export function timeCell(micros: number): string | null {
  return Number.isFinite(micros) ? formatTime(micros) : null;
}

/** Figures under the names of the reports' columns. */
export function figureCells({ logLoss, quantileLoss, anomalyRate, ...others }: Figures): Row {
  return { ...others, log_loss: logLoss, quantile_loss: quantileLoss, anomaly_rate: anomalyRate };
}

/** Carries an epoch's report rows from the learning operator to the steps that read them. A report that nothing reads is not built. */
export class Reports {
  private pending = new Map<ReportName, Row[]>();
  private readonly byEpoch = new WeakMap<Epoch, Map<ReportName, Row[]>>();

  constructor(
    readonly wanted: ReadonlySet<ReportName>,
    /** It puts the model's name first. */
    readonly warn: Warn,
  ) {}

  add(name: ReportName, rows: () => Row[]): void {
    if (!this.wanted.has(name)) return;
    const pending = this.pending.get(name) ?? this.pending.set(name, []).get(name)!;
    for (const row of rows()) pending.push(row);
  }

  endEpoch(epoch: Epoch): void {
    this.byEpoch.set(epoch, this.pending);
    this.pending = new Map();
  }

  /** The batch of a report, given that of the scores. It has no event time. */
  batchOf(
    name: ReportName,
    fields: readonly Field[],
    step: string,
    { epoch, backlog }: MicroBatch,
  ): MicroBatch {
    const own = fromRows(this.byEpoch.get(epoch)!.get(name) ?? [], fields);
    const rows = withColumns(own, orderColumns(new Float64Array(own.numRows).fill(-Infinity), 0, 0));
    return { epoch, rows, backlog, progress: { watermark: -Infinity }, trace: traceToSelf(step, rows) };
  }
}
