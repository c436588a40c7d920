import type { Warn } from '../../core/errors.js';
import { printable } from '../../core/printable.js';

/** Keys can be data, and each name is a series of the metrics. */
const MOST_FIELDS = 100;
const LONGEST_NAME = 100;
const OTHERS = '(others)';
const WARNINGS = 10;

/** Counts the records of a run that had a field which their source's columns lack, and tells the user of each such field. */
export class DroppedFieldCounter {
  private readonly bySource = new Map<string, Map<string, number>>();

  add(source: string, fields: ReadonlyMap<string, number>, warn: Warn): void {
    const counts = this.bySource.get(source) ?? new Map<string, number>();
    for (const [path, records] of fields) {
      const shown = printable(path.slice(0, LONGEST_NAME));
      const name = counts.has(shown) || counts.size < MOST_FIELDS ? shown : OTHERS;
      if (!counts.has(name) && counts.size <= WARNINGS) {
        warn(
          counts.size < WARNINGS
            ? `source "${source}": the field "${name}" is dropped, since the first records did not have it; to keep it, give the source a schema that has it`
            : `source "${source}": more fields are dropped; the summary and the metrics count them`,
        );
      }
      this.bySource.set(source, counts.set(name, (counts.get(name) ?? 0) + records));
    }
  }

  /** By source, and then by field. */
  counts(): Record<string, Record<string, number>> {
    return Object.fromEntries(
      [...this.bySource].map(([source, counts]) => [source, Object.fromEntries(counts)]),
    );
  }
}
