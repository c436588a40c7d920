import { FreshetError, type Warn } from '../../core/errors.js';
import { unknownName } from '../../core/names.js';
import type { ReadOptions } from '../read-options.js';
import type { Sheet } from './read-sheets.js';

/** The sheet that the option names, or else the first that has a value. */
export function chooseSheet(sheets: readonly Sheet[], wanted: ReadOptions['sheet'], warn: Warn): Sheet {
  const names = sheets.map(({ sheet }) => sheet);
  const filled = sheets.filter(({ data }) => data.length > 0);
  const chosen =
    wanted === undefined
      ? (filled[0] ?? sheets[0])
      : (sheets[names.indexOf(String(wanted))] ?? sheets[Number(wanted) - 1]);
  if (!chosen) throw new FreshetError(unknownName('sheet', String(wanted), names));
  if (wanted === undefined && filled.length > 1) {
    const largest = filled.slice(1).reduce((a, b) => (cellsOf(b) > cellsOf(a) ? b : a));
    warn(
      `read the sheet "${chosen.sheet}" of ${filled.length}, which has ${sizeOf(chosen)}; for the largest of the others, which has ${sizeOf(largest)}, set the option sheet to '${largest.sheet}'`,
    );
  }
  return chosen;
}

function cellsOf({ data }: Sheet): number {
  return data.length * data[0].length;
}

function sizeOf({ data }: Sheet): string {
  const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
  return `${counted(data.length, 'row')} of ${counted(data[0].length, 'column')}`;
}
