import type { RecordBatch } from 'apache-arrow';

/** Some rows, and what has been made of their columns. */
export class SharedRows {
  private readonly made = new Map<string, unknown>();

  constructor(readonly rows: RecordBatch) {}

  /** Gives what `make` gives, once for each name, so that calls over one column share the work. */
  shared<T>(name: string, make: () => T): T {
    if (!this.made.has(name)) this.made.set(name, make());
    return this.made.get(name) as T;
  }
}
