import * as z from 'zod';
import type { Warn } from '../core/errors.js';
import { checkedBy, namesOption, schemaOption, timezoneOption } from '../core/options.js';
import type { SchemaSpec } from '../core/batch/types.js';
import { readingPatterns } from '../sql/dialect/time-pattern.js';
import { ORC_REFUSAL } from './refusals.js';
import { epochUnits } from './values/epoch.js';

export const FORMAT_NAMES = [
  'csv',
  'tsv',
  'json',
  'jsonl',
  'text',
  'parquet',
  'arrow',
  'avro',
  'xlsx',
] as const;

export type FormatName = (typeof FORMAT_NAMES)[number];

/** What a number in a column of dates or times counts. `'excel'` is the days of a spreadsheet, and the others count from 1970. */
export type EpochUnit = 'seconds' | 'milliseconds' | 'microseconds' | 'nanoseconds' | 'days' | 'excel';

/** How to read a file. Whatever is left out is detected. */
export interface ReadOptions {
  /** By default it is told by the file's name and contents. */
  format?: FormatName;
  /** The columns and their types. They are matched to a header by name, or else by position. */
  schema?: SchemaSpec;
  /** With `false`, every column of a CSV is text. */
  inferSchema?: boolean;
  /** Whether the first row names the columns. */
  header?: boolean;
  /** The character between fields. */
  sep?: string;
  /** The character around fields, or `''` for none. */
  quote?: string;
  /** The character before a quote that is inside quotes. */
  escape?: string;
  /** Lines that start with this character are passed over. */
  comment?: string;
  /** The number of lines above the table. */
  skipRows?: number;
  /** The number of rows between a header and the data, such as a row of units. */
  skipRowsAfterHeader?: number;
  /** The number of lines below the table, such as a row of totals. Blank lines at the very end do not count. */
  skipFooter?: number;
  /** Whether to drop the spaces around fields that have no quotes. */
  trim?: boolean;
  /** Whether a CSV's row that has no value is a row of nulls. By default it is passed over. */
  keepEmptyRows?: boolean;
  /** For example `'windows-1250'` or `'shift_jis'`. */
  encoding?: string;
  /** Text that means null, in any column. */
  nullValue?: string | string[];
  /** The decimal mark. */
  decimal?: '.' | ',';
  /** Settles dates such as 01/02/2024. */
  dayFirst?: boolean;
  /** A pattern such as `'dd/MM/yyyy'`. */
  dateFormat?: string;
  /** A pattern such as `'dd/MM/yyyy HH:mm'`. */
  timestampFormat?: string;
  /**
   * The unit of times that are numbers: one for all, or one for each column, as an object or like `'seen seconds, born days'`.
   * By default each number's size tells it.
   */
  epochUnit?: string | Readonly<Record<string, EpochUnit>>;
  /** The zone of times that name none. The default is UTC. */
  timezone?: string;
  /** The sheet of a workbook, by name or by number from 1. */
  sheet?: string | number;
}

const character = z
  .string()
  .transform((text) => (text === '\\t' || text === 'tab' ? '\t' : text))
  .refine(
    (text) => /^[\x20-\x7e\p{Cc}]?$/u.test(text) && Buffer.byteLength(text) < 2 && !/[\r\n]/.test(text),
    'expected one ASCII character',
  );

export const separatorOption = character.refine((text) => text !== '', 'expected one ASCII character');

export const readOptionFields = {
  format: z
    .enum(FORMAT_NAMES, { error: ({ input }) => (input === 'orc' ? ORC_REFUSAL : undefined) })
    .optional(),
  schema: schemaOption.optional(),
  inferSchema: z.boolean().optional(),
  header: z.boolean().optional(),
  sep: separatorOption.optional(),
  quote: character.optional(),
  escape: character.optional(),
  comment: character.optional(),
  skipRows: z.int().min(0).optional(),
  skipRowsAfterHeader: z.int().min(0).optional(),
  skipFooter: z.int().min(0).optional(),
  trim: z.boolean().optional(),
  keepEmptyRows: z.boolean().optional(),
  encoding: z.string().optional(),
  nullValue: namesOption.optional(),
  decimal: z.enum(['.', ',']).optional(),
  dayFirst: z.boolean().optional(),
  dateFormat: checkedBy(readingPatterns).optional(),
  timestampFormat: checkedBy(readingPatterns).optional(),
  epochUnit: checkedBy(epochUnits).optional(),
  timezone: timezoneOption.optional(),
  sheet: z.union([z.string(), z.int().min(1)]).optional(),
} satisfies Record<keyof ReadOptions, z.ZodType>;

export const readOptionsShape: z.ZodType<ReadOptions> = z.strictObject(readOptionFields);

/** The options that only some of the formats of text have a use for. */
const FORMATS_OF = {
  skipRowsAfterHeader: ['csv', 'tsv', 'xlsx'],
  trim: ['csv', 'tsv', 'xlsx'],
  sheet: ['xlsx'],
};

/** A format that stores types has no use for the options that say how text is written. */
export function warnOfTextOptions(format: string, options: ReadOptions, warn: Warn): void {
  const names = Object.keys(readOptionFields) as (keyof ReadOptions)[];
  const given = names.filter((name) => options[name] !== undefined && name !== 'format' && name !== 'schema');
  if (given.length > 0 && /^(parquet|arrow|avro)$/.test(format))
    warn(
      `${format} stores its own types, so ${given.join(' and ')} ${given.length > 1 ? 'are' : 'is'} ignored; convert a column in SQL, as with epoch_ms(n)`,
    );
  else
    for (const [name, formats] of Object.entries(FORMATS_OF))
      // Every format does what `trim: false` asks.
      if (given.some((own) => own === name && options[own] !== false) && !formats.includes(format))
        warn(`${name} is ignored in ${format}; it is for ${formats.join(', ')}`);
}
