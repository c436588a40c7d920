import { FreshetError } from '../../core/errors.js';
import { MAX_COLUMNS, MAX_NESTING } from '../limits.js';
import type { ColumnSpec } from './column-spec.js';

/**
 * A JSON string; a bare number, which JSON.parse would round; or a comma after the last item, which DuckDB allows.
 * A string that is never closed matches too, or it would be searched again from each quote inside it.
 */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|(-?(?:\d[\d.eE+-]*|Infinity)|NaN)|,(?=\s*[}\]])/g;
const NUMBER_MARK = '\u0000#';

export interface Occurrences {
  /** The share of the values that are among the texts. */
  readonly share: number;
  /** The first line that has the first of them, if that is known. */
  readonly line?: number;
}

/** The values seen in a file, or in one column or nested field of it. */
export class Evidence {
  /** Each distinct plain value, as it was written. */
  readonly texts = new Set<string>();
  readonly fields = new Map<string, Evidence>();
  items?: Evidence;
  /** How many JSON values it was shown. */
  count = 0;
  sawNull = false;
  sawObject = false;
  /** JSON tells numbers and flags from strings. CSV does not, and sets neither. */
  jsonStrings = 0;
  sawJsonLiteral = false;
  keepAsText = false;
  /** The separator of the CSV that the values came from, which hints at its decimal mark. */
  separator?: string;
  /** For a CSV's column: looks for some texts in the first sample. It decodes the column again, so it is only for a warning. */
  find?: (texts: readonly string[]) => Occurrences;

  of(key: string): Evidence {
    let field = this.fields.get(key);
    if (!field) this.fields.set(key, (field = new Evidence()));
    return field;
  }

  /** Takes in one JSON record. Anything but an object is left for the reader to refuse. */
  addRecord(json: string): void {
    const record = parseKeepingDigits(json);
    if (typeof record === 'object' && !Array.isArray(record)) this.addJson(record, 0);
    if (this.fields.size > MAX_COLUMNS)
      throw new FreshetError(`the records have more than the limit of ${MAX_COLUMNS} keys`);
  }

  /** Takes in the text of a value that did not fit its column. */
  addMisfit({ key }: ColumnSpec, text: string): void {
    const field = this.of(key);
    const value = this.sawObject ? parseKeepingDigits(text) : undefined;
    if (value === undefined) field.texts.add(text);
    else field.addJson(value, 1);
  }

  private addJson(value: unknown, depth: number): void {
    if (depth > MAX_NESTING)
      throw new FreshetError(`the JSON is nested deeper than the limit of ${MAX_NESTING} levels`);
    this.count++;
    if (value === null) {
      this.sawNull = true;
    } else if (Array.isArray(value)) {
      this.items ??= new Evidence();
      for (const item of value) this.items.addJson(item, depth + 1);
    } else if (typeof value === 'object') {
      this.sawObject = true;
      for (const [key, field] of Object.entries(value)) this.of(key).addJson(field, depth + 1);
    } else if (typeof value === 'string' && !value.startsWith(NUMBER_MARK)) {
      this.jsonStrings++;
      this.texts.add(value);
    } else {
      this.sawJsonLiteral = true;
      this.texts.add(String(value).replace(NUMBER_MARK, ''));
    }
  }
}

/** The keys of a JSON object, or `undefined` if the text is anything else. */
export function objectKeys(json: string): string[] | undefined {
  if (!json.trimStart().startsWith('{')) return undefined;
  try {
    return Object.keys(JSON.parse(json) as object);
  } catch {
    const object = parseKeepingDigits(json) as object | undefined;
    return object && Object.keys(object);
  }
}

function parseKeepingDigits(json: string): unknown {
  try {
    return JSON.parse(
      json.replace(TOKEN, (match, digits?: string) =>
        digits ? JSON.stringify(NUMBER_MARK + digits) : match === ',' ? '' : match,
      ),
    );
  } catch {
    return undefined;
  }
}
