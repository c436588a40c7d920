import { type Duration, parseDuration } from '../core/duration.js';
import { FreshetError } from '../core/errors.js';
import { intervalLiteral, literal } from '../sql/quote.js';
import { type ColumnLike, orderItem, toColumn } from './column.js';

type Columns = (ColumnLike | readonly ColumnLike[])[];

/** Which rows a window function sees. Start one from `Window`. */
export class WindowSpec {
  /** @internal */
  constructor(private readonly clauses: { partition?: string; order?: string; frame?: string } = {}) {}

  /** Lets a row see only those with the same values in these columns. */
  partitionBy(...columns: Columns): WindowSpec {
    const keys = columns.flat().map((column) => toColumn(column).parts.sql);
    return new WindowSpec({
      ...this.clauses,
      partition: keys.length > 0 ? `PARTITION BY ${keys.join(', ')}` : undefined,
    });
  }

  /** Orders the rows of each partition. */
  orderBy(...columns: Columns): WindowSpec {
    return new WindowSpec({ ...this.clauses, order: `ORDER BY ${columns.flat().map(orderItem).join(', ')}` });
  }

  /** From `start` rows after the current one to `end` rows after it. Negative numbers count backwards. */
  rowsBetween(start: number, end: number): WindowSpec {
    return new WindowSpec({ ...this.clauses, frame: `ROWS BETWEEN ${bound(start)} AND ${bound(end)}` });
  }

  /** Like `rowsBetween`, by the value of the ordering. For times, write a duration: `rangeBetween('-2 hours', 0)`. */
  rangeBetween(start: number | Duration, end: number | Duration): WindowSpec {
    return new WindowSpec({ ...this.clauses, frame: `RANGE BETWEEN ${bound(start)} AND ${bound(end)}` });
  }

  /** @internal */
  get sql(): string {
    const { partition, order, frame } = this.clauses;
    return [partition, order, frame].filter(Boolean).join(' ');
  }
}

function bound(offset: number | Duration): string {
  if (typeof offset === 'string') {
    return `${intervalLiteral(parseDuration(offset.replace(/^\s*-/, '')))} ${/^\s*-/.test(offset) ? 'PRECEDING' : 'FOLLOWING'}`;
  }
  if (typeof offset !== 'number' || Number.isNaN(offset))
    throw new FreshetError('the ends of a frame are numbers or durations');
  if (offset === 0) return 'CURRENT ROW';
  return `${Number.isFinite(offset) ? literal(Math.abs(offset)) : 'UNBOUNDED'} ${offset < 0 ? 'PRECEDING' : 'FOLLOWING'}`;
}

/** `rank().over(Window.partitionBy('origin').orderBy('departed'))` */
export const Window = Object.freeze({
  /** The bound of a frame that starts at the partition's first row. */
  unboundedPreceding: -Infinity,
  /** The bound of a frame that starts or ends at the row itself. */
  currentRow: 0,
  /** The bound of a frame that ends at the partition's last row. */
  unboundedFollowing: Infinity,
  /** Lets a row see only those with the same values in these columns. */
  partitionBy: (...columns: Columns): WindowSpec => new WindowSpec().partitionBy(...columns),
  /** Orders the rows of each partition. */
  orderBy: (...columns: Columns): WindowSpec => new WindowSpec().orderBy(...columns),
});
