// A stream pins what it has detected. If the options that it detected under change, it detects again.
import type { Warn } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import type { ReadOptions } from '../read-options.js';
import type { ColumnSpec } from './column-spec.js';

/** They decide the type and the spelling of each column. */
const VALUE_OPTIONS = [
  'inferSchema',
  'decimal',
  'dayFirst',
  'dateFormat',
  'timestampFormat',
  'epochUnit',
] as const;
/** They decide how a file is split into records and fields. */
const SYNTAX_OPTIONS = [
  'header',
  'sep',
  'quote',
  'escape',
  'comment',
  'skipRows',
  'skipRowsAfterHeader',
  'trim',
  'encoding',
  'sheet',
] as const;
/** They change the values of later rows, and no column. */
const MEANING_OPTIONS = ['timezone', 'nullValue'] as const;

/** A digest of each of those options that is set. Version 0.1.0 stored none. */
export type PinnedOptions = Record<string, string>;

const AFRESH = 'to read every row anew, start with a new checkpoint, and --reset for each sink';

export function pinOptions(options: ReadOptions): PinnedOptions {
  const given = [...VALUE_OPTIONS, ...SYNTAX_OPTIONS, ...MEANING_OPTIONS].filter(
    (name) => options[name] !== undefined,
  );
  return Object.fromEntries(given.map((name) => [name, fingerprint(options[name])]));
}

/** The pinned columns under the present options, and the options that they then go by. `detect` gives nothing if it has no rows to go by. */
export async function underOptions(
  pinned: { columns: ColumnSpec[]; options?: PinnedOptions },
  options: ReadOptions,
  detect: () => Promise<ColumnSpec[] | undefined>,
  place: string,
  warn: Warn,
): Promise<{ columns: ColumnSpec[]; options: PinnedOptions }> {
  const now = pinOptions(options);
  const { columns, options: before = now } = pinned;
  const [values, syntax, meaning] = [VALUE_OPTIONS, SYNTAX_OPTIONS, MEANING_OPTIONS].map((names) =>
    names.filter((name) => before[name] !== now[name]).join(', '),
  );
  if (syntax)
    warn(
      `${place}: its ${syntax} has changed, but it keeps its columns, and the syntax of a file that it has begun; ${AFRESH}`,
    );
  if (meaning)
    warn(
      `${place}: its ${meaning} has changed, so the rows that it has read and those that follow may not agree; ${AFRESH}`,
    );
  const detected = values ? await detect() : [];
  if (!detected) {
    warn(
      `${place}: its ${values} has changed, but it has no rows to apply that to; restart it when it has some`,
    );
    return { columns, options: before };
  }
  return {
    columns: columns.map((spec) => detected.find(({ name }) => name === spec.name) ?? spec),
    options: now,
  };
}
