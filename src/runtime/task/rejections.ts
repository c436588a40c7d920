import { DAY, formatDuration, HOUR, MINUTE, parseDuration, SECOND } from '../../core/duration.js';
import type { Warn } from '../../core/errors.js';
import { compareText } from '../../core/names.js';
import type { RejectionKind, Rejection } from '../../core/rejection.js';
import type { SourceSpec } from '../../topology/topology.js';

const SHOWN = 3;

interface RejectionCounts {
  reasons: Map<RejectionKind, number>;
  /** By the step that refused them, which is the source itself for a row that could not be read. */
  steps: Map<string, number>;
  first: Rejection;
  mostLateBy: number;
}

/** The same order however the epochs were cut, for as long as one source is involved. */
export function inOrder(rejections: readonly Rejection[]): Rejection[] {
  return rejections.toSorted(
    (a, b) =>
      compareText(a.source, b.source) || (a.ordinal ?? 0) - (b.ordinal ?? 0) || compareText(a.step, b.step),
  );
}

/** Neighbouring rejections of one source, step and reason. Only these wait for the commit, so the rows' texts are soon garbage. */
export interface RejectionRun {
  /** Enough of them to show. */
  readonly first: Rejection[];
  count: number;
  mostLateBy: number;
}

export function runsOf(rejections: readonly Rejection[]): RejectionRun[] {
  const runs: RejectionRun[] = [];
  for (const rejection of rejections) {
    const like = runs.at(-1)?.first[0];
    if (like?.source !== rejection.source || like.step !== rejection.step || like.reason !== rejection.reason)
      runs.push({ first: [], count: 0, mostLateBy: 0 });
    const run = runs[runs.length - 1];
    if (run.count++ <= SHOWN) run.first.push(rejection);
    run.mostLateBy = Math.max(run.mostLateBy, rejection.lateBy ?? 0);
  }
  return runs;
}

/** Counts a run's rejected rows, and tells the user about them. */
export class RejectionCounter {
  private readonly bySource = new Map<string, RejectionCounts>();
  private shown = 0;

  /** With `quiet`, the rows go to a sink, and need not be shown one by one. */
  constructor(
    private readonly warn: Warn,
    private readonly quiet: boolean,
  ) {}

  add(runs: readonly RejectionRun[]): void {
    for (const { first, count, mostLateBy } of runs) {
      const { source, step, reason } = first[0];
      const counts = this.bySource.get(source) ?? {
        reasons: new Map<RejectionKind, number>(),
        steps: new Map<string, number>(),
        first: first[0],
        mostLateBy: 0,
      };
      this.bySource.set(source, counts);
      counts.reasons.set(reason, (counts.reasons.get(reason) ?? 0) + count);
      counts.steps.set(step, (counts.steps.get(step) ?? 0) + count);
      counts.mostLateBy = Math.max(counts.mostLateBy, mostLateBy);
      for (const { position, detail } of this.quiet ? [] : first) {
        if (this.shown > SHOWN) break;
        this.warn(
          this.shown++ < SHOWN
            ? `rejected ${position ?? `a row of ${source}`} (${reason}): ${detail}`
            : 'more rows were rejected; give the output "rejected" a sink to keep them all',
        );
      }
    }
  }

  counts(): Record<string, number> {
    return Object.fromEntries(
      [...this.bySource].map(([source, { reasons }]) => [
        source,
        [...reasons.values()].reduce((a, b) => a + b),
      ]),
    );
  }

  byReason(): { source: string; reason: RejectionKind; rows: number }[] {
    return [...this.bySource].flatMap(([source, { reasons }]) =>
      [...reasons].map(([reason, rows]) => ({ source, reason, rows })),
    );
  }

  /** Describes it, if all of the `read` rows of a source were rejected, by it or by one step. */
  totalLoss(source: string, read: number): string | undefined {
    const counts = this.bySource.get(source);
    if (!counts || read === 0) return undefined;
    const { steps, first } = counts;
    const [step, most = 0] =
      [...steps]
        .filter(([name]) => name !== source)
        .sort((a, b) => b[1] - a[1])
        .at(0) ?? [];
    if ((steps.get(source) ?? 0) + most < read) return undefined;
    const rows = read === 1 ? 'its one row was' : `all of its ${read} rows were`;
    return `source "${source}": ${rows} rejected${step ? ` by ${step}` : ''}, the first at ${first.position} (${first.reason}): ${first.detail}`;
  }

  /** Warns if over 1% of a source's rows were rejected, and says what would have kept the late ones. */
  advise(source: string, read: number, spec: SourceSpec): void {
    const rejected = this.counts()[source] ?? 0;
    // A member of a cluster can reject rows that only others have read.
    if (rejected <= read / 100 || read === 0) return;
    const { reasons, steps, mostLateBy } = this.bySource.get(source)!;
    const why = [...reasons].map(([reason, count]) => `${count} ${reason}`).join(', ');
    const needed = parseDuration(spec.lateness ?? '0') + mostLateBy;
    const unit = [DAY, HOUR, MINUTE].find((size) => needed >= 10 * size) ?? SECOND;
    const remedy = reasons.has('late')
      ? `; lateness: ${formatDuration(Math.ceil(needed / unit) * unit)}, or sort: true, would have kept the late ones`
      : '';
    // Several steps may have rejected the same rows.
    const share = `${steps.size > 1 ? 'up to ' : ''}${Math.min(100, (100 * rejected) / read).toFixed(1)}%`;
    this.warn(`source "${source}": ${share} of its ${read} rows were rejected (${why})${remedy}`);
  }
}
