import { DataType } from 'apache-arrow';
import { FreshetError, type Warn } from '../../core/errors.js';
import { sameName, uniqueNames } from '../../core/names.js';
import type { EventTimeColumn } from '../../core/source.js';
import { childrenOf, isNumeric, isTemporal, listType, structType, typeName } from '../../core/batch/types.js';
import type { ReadOptions } from '../read-options.js';
import { type ColumnSpec, declaredColumns, fieldOf, pathOf, specOf, typeOf } from './column-spec.js';
import { looksLikeTime, timeSpelling } from './date-spelling.js';
import { checkEpochUnits, epochReading, looksLikeEpoch, namedUnit, refuseDoubtfulEpochs } from './epoch.js';
import { Evidence } from './evidence.js';
import {
  isDressedNumber,
  isNumberInAnyStyle,
  isTypesetNumber,
  type MarkHints,
  type Numbers,
  numbersOf,
  numberStyle,
  numberType,
  plainSpelling,
  provenMark,
} from './number-spelling.js';
import { isMissing } from './patterns.js';
import { serialDatesWarning } from './serial-dates.js';

/** Objects that are deeper or wider than this stay JSON text. Such width means that the keys are data. */
const TYPED_DEPTH = 8;
const TYPED_FIELDS = 500;
/** A column of text gets a warning if it has only this many distinct words, in this share of its values, among numbers or dates. */
const STRAYS = { words: 3, share: 1 / 3 };
const LONGEST_NAME = 40;

export const NO_COLUMNS =
  'no columns were found; JSON records must be objects, one a line or in one array, and the option skipRows passes over lines above them';

/** Some of a file's text, as a message quotes it. */
export const shown = (text: string): string => JSON.stringify(text.slice(0, 60));

const isFlag = (text: string): boolean => /^(true|false)$/i.test(text);

/** Whether text could be something other than text. */
export function looksTyped(text: string): boolean {
  return (
    isNumberInAnyStyle(text) ||
    /^\d+$/.test(text) ||
    isFlag(text) ||
    looksLikeTime(text) ||
    isTypesetNumber(text)
  );
}

/**
 * The columns of a file, from the values seen in it. A declared schema fixes their types, and only the spelling is inferred.
 * A stream cannot widen a column later, so its integers are 64-bit, and its `eventTime` is a time whatever strays into it.
 */
export function inferColumns(
  file: Evidence,
  options: ReadOptions,
  warn: Warn,
  use: 'batch' | 'stream',
  eventTime?: EventTimeColumn,
): ColumnSpec[] {
  const inference = new Inference(file, options, warn, use, eventTime);
  const declared = declaredColumns(options);
  if (!declared && file.fields.size === 0) throw new FreshetError(NO_COLUMNS);
  const columns =
    declared?.map((spec) => inference.declared(spec, spec.name, file)) ?? inference.fieldsOf(file, 0);
  checkEpochUnits(columns, options);
  const warning =
    !declared &&
    options.inferSchema !== false &&
    file.separator &&
    serialDatesWarning(columns, ({ key }) => inference.values(file.of(key)));
  if (warning) warn(warning);
  return columns;
}

class Inference {
  private readonly hints: MarkHints;
  private readonly nullValues: string[];
  private readonly valuesByField = new Map<Evidence, string[]>();
  private readonly numbersByField = new Map<Evidence, Numbers | undefined>();

  constructor(
    private readonly file: Evidence,
    private readonly options: ReadOptions,
    private readonly warn: Warn,
    private readonly use: 'batch' | 'stream',
    private readonly eventTime?: EventTimeColumn,
  ) {
    this.nullValues = [options.nullValue ?? []].flat();
    const marks = new Set(
      file.separator
        ? [...file.fields.values()].map((field) => provenMark(this.numbers(field)?.texts ?? []))
        : [],
    );
    marks.delete(undefined);
    this.hints = {
      chosen: options.decimal,
      elsewhere: marks.size === 1 ? [...marks][0] : undefined,
      separator: file.separator,
    };
  }

  fieldsOf(parent: Evidence, depth: number, parentPath?: string): ColumnSpec[] {
    const names = uniqueNames(
      [...parent.fields.keys()].map((key, at) => key.replaceAll('\0', '') || `_c${at}`),
    );
    return [...parent.fields].map(([key, field], at) => {
      const name = names[at];
      const path = parentPath === undefined ? name : `${parentPath}.${name}`;
      const type = this.timeTypeOf(path, field);
      if (type) return this.declared({ name, key, type, declared: true }, path, parent);
      return { name, key, ...inColumn(name, () => this.inferred(path, field, depth)) };
    });
  }

  /** The type of a column that the user has said to hold times, by `epochUnit` or as the event time. */
  private timeTypeOf(path: string, field: Evidence): string | undefined {
    const { options, eventTime } = this;
    const unit = field.items || field.sawObject ? undefined : namedUnit(path, options);
    const isDay =
      unit === 'days' || (unit === 'excel' && !this.values(field).some((text) => /[.:]/.test(text)));
    if (unit) return isDay ? 'date' : 'timestamp';
    if (!eventTime || !sameName(path, eventTime.path)) return undefined;
    const isTime = (text: string): boolean =>
      looksLikeTime(text) || (!eventTime.isComputed && looksLikeEpoch(text, options));
    return this.values(field).some(isTime) ? 'timestamp' : undefined;
  }

  declared(spec: ColumnSpec, path: string, parent: Evidence): ColumnSpec {
    const key = parent.fields.has(spec.key)
      ? spec.key
      : [...parent.fields.keys()].find((other) => sameName(other, spec.key));
    return this.spelled(
      { ...spec, key: key ?? spec.key },
      path,
      parent.fields.get(key ?? spec.key) ?? new Evidence(),
    );
  }

  private spelled(spec: ColumnSpec, path: string, field: Evidence): ColumnSpec {
    const type = typeOf(spec);
    const children = childrenOf(type).map(specOf);
    if (DataType.isStruct(type))
      return {
        ...spec,
        children: children.map((child) => this.declared(child, pathOf(child, spec, path), field)),
      };
    if (DataType.isList(type))
      return { ...spec, children: [this.spelled(children[0], path, field.items ?? new Evidence())] };
    return inColumn(spec.name, () => {
      const texts = this.values(field);
      if (isNumeric(type)) {
        const plain = texts.filter(isNumberInAnyStyle);
        const others = plain.length < texts.length ? texts.filter((text) => !isNumberInAnyStyle(text)) : [];
        const typeset = others.map(plainSpelling).filter(isNumberInAnyStyle);
        return {
          ...spec,
          ...numberStyle([...plain, ...typeset], this.hints),
          ...(typeset.length > 0 && { typeset: true, accounting: true }),
        };
      }
      if (!isTemporal(type)) return spec;
      const spelled = { ...spec, patterns: timeSpelling(texts, this.options, true)!.patterns };
      if (epochReading(spelled, path, this.options) === 'detected') refuseDoubtfulEpochs(texts, path);
      return spelled;
    });
  }

  private inferred(path: string, field: Evidence, depth: number): Omit<ColumnSpec, 'name' | 'key'> {
    const text = { type: 'string' };
    const kinds = [field.texts.size > 0, field.sawObject, field.items !== undefined].filter(Boolean).length;
    if (field.keepAsText || kinds > 1 || this.options.inferSchema === false || depth >= TYPED_DEPTH)
      return text;
    if (field.items) {
      const item = { name: 'item', key: 'item', ...this.inferred(path, field.items, depth + 1) };
      return { type: typeName(listType(typeOf(item))), children: [item] };
    }
    if (field.fields.size > TYPED_FIELDS) return text;
    if (field.fields.size > 0) {
      const children = this.fieldsOf(field, depth + 1, path);
      return { type: typeName(structType(children.map(fieldOf))), children, closed: this.use === 'batch' };
    }
    if (field.sawObject) return text;
    const texts = this.values(field);
    if (texts.length === 0)
      return this.use === 'batch' ? { ...text, unseen: true } : { ...text, unsampled: true };
    const typed = this.plain(path, field, texts);
    if (!typed) this.warnOfPadding(path, field);
    return typed ?? text;
  }

  /** Spaces around a name make it another key in a join or a group. Those around longer text seldom matter. */
  private warnOfPadding(name: string, { texts }: Evidence): void {
    if (this.options.trim === false) return;
    const inQuery = 'in the query, and set the option trim to false to end this warning';
    for (const text of texts) {
      if (!/^[^\S\r\n]|[^\S\r\n]$/.test(text) || text.length > LONGEST_NAME || isMissing(text)) continue;
      if (!text.startsWith(' ') && !text.endsWith(' '))
        return this.warn(
          `column "${name}" has a tab or a special space around ${shown(text)}, which is kept; to remove it, use trim(..., chr(${/^\s|\s$/.exec(text)![0].charCodeAt(0)})) ${inQuery}`,
        );
      const option =
        this.file.separator && !this.options.trim
          ? 'set the option trim to true, unless they are inside quotes; or '
          : '';
      return this.warn(
        `column "${name}" has spaces around ${shown(text)}, which are kept; to remove them, ${option}use trim() ${inQuery}`,
      );
    }
  }

  private plain(
    name: string,
    field: Evidence,
    texts: readonly string[],
  ): Omit<ColumnSpec, 'name' | 'key'> | undefined {
    const time = timeSpelling(texts, this.options, false);
    if (time) return time;
    // What JSON puts in quotes is text, unless the same key also has bare numbers.
    if (field.jsonStrings > 0 && !field.sawJsonLiteral) {
      if (areQuantities(name, texts))
        this.warn(
          `column "${name}" is read as text because its numbers are in quotes, like "${texts[0]}", so it sorts as text; to read numbers, declare it so in the schema`,
        );
      return undefined;
    }
    if (texts.every(isFlag)) return { type: 'boolean' };
    const numbers = this.numbers(field);
    if (numbers) {
      const style = numberStyle(numbers.texts, this.hints);
      const narrowest = this.use === 'batch' && !this.file.sawObject ? 'int' : 'bigint';
      const type = numberType(numbers.texts, style, narrowest);
      if (type && numbers.negative)
        this.warn(
          `column "${name}" is read as numbers, with ${shown(numbers.negative)} as ${plainSpelling(numbers.negative)}; to keep the text, declare it as string in the schema`,
        );
      if (type) return { type, ...style, ...numbers.spelling };
    }
    this.warnOfStrays(name, field, texts);
    return undefined;
  }

  /** Warns of a column that is text only because of how its numbers are written, or because of a few words. */
  private warnOfStrays(name: string, field: Evidence, texts: readonly string[]): void {
    // A few values that are plainly text settle that neither warning applies.
    const strays: string[] = [];
    for (const value of texts)
      if (!looksTyped(value) && strays.push(value) > STRAYS.words && !isDressedNumber(value)) return;
    if (strays.length === 0) return;
    const cause = `column "${name}" is read as text because it holds ${shown(strays[0])}`;
    if (strays.every(isDressedNumber)) {
      const remedy = strays.map(plainSpelling).every(isNumberInAnyStyle)
        ? 'declare it as a number in the schema'
        : 'declare it as string in the schema, make plain numbers with replace(), and cast them';
      return this.warn(`${cause}; to compute with it, ${remedy}`);
    }
    if (strays.length > STRAYS.words || strays.length === texts.length) return;
    // The texts are distinct, so they do not show that one number fills most of the rows.
    const found = field.find?.(strays);
    const share = found?.share ?? (field.sawJsonLiteral ? field.jsonStrings / field.count : 1);
    if (Math.min(share, strays.length / texts.length) <= STRAYS.share)
      this.warn(
        `${cause}${found?.line ? ` in line ${found.line}` : ''}; if that means no value, set the option nullValue`,
      );
  }

  private numbers(field: Evidence): Numbers | undefined {
    if (!this.numbersByField.has(field)) this.numbersByField.set(field, numbersOf(this.values(field)));
    return this.numbersByField.get(field);
  }

  values(field: Evidence): string[] {
    if (!this.valuesByField.has(field)) {
      const values = [...field.texts].filter((text) => !isMissing(text) && !this.nullValues.includes(text));
      const trimmed = (text: string): string =>
        text.startsWith(' ') || text.endsWith(' ') ? text.replace(/^ +|(?<! ) +$/g, '') : text;
      this.valuesByField.set(field, values.map(trimmed));
    }
    return this.valuesByField.get(field)!;
  }
}

/** Whether texts are numbers that would sort otherwise as text. Codes have one length, or are named as such. */
function areQuantities(name: string, texts: readonly string[]): boolean {
  if (/(id|key|code|version)s?$/i.test(name) || !numberType(texts, {}, 'bigint')) return false;
  return texts.some((text) => text.length !== texts[0].length || /[.-]/.test(text));
}

function inColumn<T>(name: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof FreshetError && !error.message.startsWith('column '))
      error.message = `column "${name}": ${error.message}`;
    throw error;
  }
}

/** The options that would read numbers and dates as they were detected. */
export function describeSpelling(columns: readonly ColumnSpec[], given: ReadOptions): ReadOptions {
  const patternOf = (type: string): string | undefined =>
    columns.find((spec) => spec.type === type && spec.patterns)?.patterns?.[0];
  const found = {
    decimal: columns.find((spec) => spec.decimal)?.decimal,
    dateFormat: given.dateFormat ?? patternOf('date'),
    timestampFormat: given.timestampFormat ?? patternOf('timestamp'),
  };
  return Object.fromEntries(Object.entries(found).filter(([, value]) => value !== undefined));
}
