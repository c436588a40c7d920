import type { Data } from 'apache-arrow';
import * as z from 'zod';
import { listColumn, validityOf } from '../../../core/batch/layout.js';
import { take } from '../../../core/batch/reshape.js';
import { toValues } from '../../../core/batch/to-values.js';
import { FreshetError } from '../../../core/errors.js';
import { unknownName } from '../../../core/names.js';
import { checkedBy } from '../../../core/options.js';
import { field } from '../../../core/batch/types.js';
import type { InputSchema, Kernel } from '../../core/kernel.js';
import { usedOnly } from '../../core/param-use.js';
import { columnPairFields, columnPairs } from '../../core/shared-params.js';
import { Transformer } from '../../core/stage.js';
import { lookUpEach } from '../../data/distinct.js';
import { flatLists, wordsColumn } from '../../data/lists.js';
import { STOP_WORDS } from './stop-word-lists.js';

const listFor = (language: string): string[] => STOP_WORDS[language].split(/\s+/);

/** Takes Java's `tr_TR` as well as `tr-TR`. */
const localeOf = (name: string): string => new Intl.Locale(name.replaceAll('_', '-')).baseName;

const shape = z.strictObject({
  ...columnPairFields,
  stopWords: z.array(z.string()).readonly().default(listFor('english')).describe('the words to leave out'),
  caseSensitive: z.boolean().default(false).describe("whether a word's case must match too"),
  locale: usedOnly(
    'without caseSensitive',
    ({ caseSensitive }) => !caseSensitive,
    checkedBy(localeOf).default('en_US').describe('the language by whose rules case is ignored'),
  ),
});

/** The parameters of `StopWordsRemover`. Its `explainParams()` describes each. */
export type StopWordsRemoverParams = z.input<typeof shape>;

/** Takes common words out of lists of words. Nulls stay. */
export class StopWordsRemover extends Transformer<z.output<typeof shape>> {
  constructor(params: StopWordsRemoverParams) {
    super(params, shape);
    columnPairs(this.params, 'StopWordsRemover');
  }

  /** Spark's list for a language, such as `'english'` or `'german'`. */
  static loadDefaultStopWords(language: string): string[] {
    if (Object.hasOwn(STOP_WORDS, language)) return listFor(language);
    throw new FreshetError(
      `StopWordsRemover: ${unknownName('language', String(language), Object.keys(STOP_WORDS))}`,
    );
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const locale = localeOf(this.params.locale);
    // Only these languages have rules of their own, and the general ones are much faster.
    const fold: (word: string) => string = this.params.caseSensitive
      ? String
      : /^(tr|az|lt)\b/.test(locale)
        ? (word) => word.toLocaleLowerCase(locale)
        : (word) => word.toLowerCase();
    const stopWords = new Set(this.params.stopWords.map(fold));
    const pairs = columnPairs(this.params, 'StopWordsRemover');
    const inputs = pairs.map(({ input }) => wordsColumn(schema, input));
    return {
      inputs,
      outputs: pairs.map(({ output }, c) => field(output, inputs[c].type)),
      compute: (columns) =>
        columns.map((lists) => without(lists, (word) => word !== null && stopWords.has(fold(word)))),
    };
  }
}

function without(lists: Data, isDropped: (word: string | null) => boolean): Data {
  const { starts, items } = flatLists(lists);
  const dropped = lookUpEach(items, (words) =>
    (toValues(words) as (string | null)[]).map((word) => +isDropped(word)),
  );
  const [offsets, kept] = [new Int32Array(starts.length), new Int32Array(items.length)];
  let end = 0;
  for (let row = 0; row < lists.length; offsets[++row] = end)
    for (let at = starts[row]; at < starts[row + 1]; at++) if (dropped[at] === 0) kept[end++] = at;
  return listColumn(lists.type, offsets, take(items, kept.subarray(0, end)), validityOf(lists));
}
