import type { Warn } from './errors.js';
import { unknownName } from './names.js';

/** Watching a row makes it slow to read, so only the first ones are watched. */
const CHECKED_ROWS = 1000;

/** Warns when a user's function reads a field that its rows lack, or gives one that its schema lacks. Either would be a silent null. */
export class FieldCheck {
  private rowsLeft = CHECKED_ROWS;
  private resultsLeft = CHECKED_ROWS;
  private readonly prototype: object;

  constructor(
    private readonly label: string,
    private readonly inputs: readonly string[],
    private readonly outputs: readonly string[] | undefined,
    private readonly warn: Warn,
  ) {
    // A read reaches the prototype only if the row has no such field.
    this.prototype = new Proxy(Object.prototype, {
      get(target, name, row): unknown {
        // `await` and JSON.stringify look for these on any object.
        if (typeof name === 'string' && !(name in target) && name !== 'then' && name !== 'toJSON')
          warn(
            `${label}: its function read a field that is always undefined: ${unknownName('column', name, inputs)}`,
          );
        return Reflect.get(target, name, row);
      },
    });
  }

  /** Watches what is read of a row until `release`. */
  watch(row: object): void {
    if (this.rowsLeft > 0 && this.rowsLeft--) Object.setPrototypeOf(row, this.prototype);
  }

  release(row: object): void {
    if (Object.getPrototypeOf(row) === this.prototype) Reflect.setPrototypeOf(row, Object.prototype);
  }

  /** A result may have the input's columns beside its own, as `{ ...row }` does. */
  checkResult(result: object): void {
    const { label, inputs, outputs } = this;
    if (!outputs || this.resultsLeft === 0 || Array.isArray(result)) return;
    this.resultsLeft--;
    for (const name of Object.keys(Object(result) as object)) {
      if (!outputs.includes(name) && !inputs.includes(name))
        this.warn(
          `${label}: its function gave a field that is dropped, since the schema has ${unknownName('column', name, outputs)}`,
        );
    }
  }
}
