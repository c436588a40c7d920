// What the operators that keep a key's rows in a `PagedList` share. This is a stored format.
import { decodeNumber } from '../core/batch/row-codec.js';

/** A key's value starts with this. In format 1 it was one list of all the rows, which starts with a length and so never with this. */
export const PAGED_VALUE = '\xff';

/** A row ends with its time, so that it can be found without decoding the row. */
export function timeOfItem(item: string): number {
  return decodeNumber(item, item.length - 8);
}
