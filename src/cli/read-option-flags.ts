// The flag --option, which gives read options as text.
import { namedValue, typed } from './arguments.js';

const LIST_EXAMPLE = `for several texts, write --option 'nullValue=["a","b"]'`;
const LIST_ITEM = /"(?:[^"\\]|\\.)*"|'[^']*'|-?\d[\d.e+-]*/gi;

/** Gathers the flag's values. */
export function optionFlag(text: string, earlier?: Record<string, string>): Record<string, string> {
  return namedValue(text, earlier, /^([^=]*\.)?nullValue=/.test(text) ? LIST_EXAMPLE : undefined);
}

export function readOptionValue(option: string, value: string): unknown {
  if (option === 'nullValue') return nullTexts(value);
  return /^(sep|quote|escape|comment)$/.test(option) ? value : typed(value);
}

function nullTexts(value: string): unknown {
  const isList = /^\[.*["',].*\]$/s.test(value);
  if (!isList && !/^(["']).+\1$/s.test(value)) return value;
  // A number stands for its text as it is written, so -999.0 is not -999.
  const asJson = (item: string): string =>
    item.startsWith('"') ? item : JSON.stringify(item.replace(/^'|'$/g, ''));
  try {
    const parsed: unknown = JSON.parse(value.replace(LIST_ITEM, asJson));
    // Quotes around one text may be part of it, so it matches with them too.
    return isList ? parsed : [value, parsed];
  } catch {
    if (isList) console.error(`warning: nullValue is taken as the one text ${value}; ${LIST_EXAMPLE}`);
    return value;
  }
}
