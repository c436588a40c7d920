import type { Data } from 'apache-arrow';
import type { CsvSyntax, TextSyntax } from '../../core/kernel-plan.js';
import { dataOf } from '../../kernels/arrow.js';
import { decodeText } from '../../kernels/decode-text.js';
import { groupRows } from '../../kernels/group.js';
import { intsAt, withMemory } from '../../kernels/memory.js';
import { storeVector, takeVector, type Vector } from '../../kernels/vector.js';
import type { Records } from '../text/records.js';

/** With a `width`, a record is a problem unless it has that many fields, or only empty ones beyond. */
export function csvSyntax(
  { sep, quote, escape, comment, trim, keepEmptyRows }: CsvSyntax,
  width?: number,
): TextSyntax {
  return { kind: 'csv', sep, quote, escape, comment, trim, keepEmptyRows, width };
}

/** Some fields of every record as text, without their quotes. An empty field is null, as is one of a record in `skip`. */
export function textFields(
  records: Records,
  positions: readonly number[],
  syntax: CsvSyntax,
  skip?: Iterable<number>,
): Data[] {
  return eachField(records, positions, syntax, skip, (texts) => texts);
}

/** Like `textFields`, but with each distinct value once, in the order in which they first come. */
export function distinctFields(records: Records, positions: readonly number[], syntax: CsvSyntax): Data[] {
  return eachField(records, positions, syntax, undefined, (texts) => {
    const { firsts } = groupRows([texts], texts.length);
    intsAt(firsts.address, firsts.length).sort();
    return takeVector(texts, firsts);
  });
}

function eachField(
  records: Records,
  positions: readonly number[],
  syntax: CsvSyntax,
  skip: Iterable<number> | undefined,
  pick: (texts: Vector) => Vector,
): Data[] {
  const decoder = {
    kind: 'text',
    syntax: csvSyntax(syntax),
    isComplete: true,
    nullTexts: [],
    missingWords: [],
  } as const;
  return withMemory(() => {
    const index = records.load(skip);
    return positions.map((position) => {
      const columns = [{ name: '', type: { kind: 'string' }, position, padded: false }] as const;
      return withMemory(() =>
        dataOf(storeVector(pick(decodeText({ ...decoder, columns }, index).vectors[0]))),
      );
    });
  });
}
