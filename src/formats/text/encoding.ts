import { isAscii, isUtf8 } from 'node:buffer';
import { FreshetError, type Warn } from '../../core/errors.js';
import type { InputFile } from '../file-format.js';
import { fileBytes, skipBytes } from './bytes.js';

export const UTF8 = 'utf-8';
export const NOT_UTF8 = `the text is not valid in its encoding; name the right one with the option encoding, such as 'windows-1251'`;

const MARKS: readonly [string, string][] = [
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
  ['efbbbf', UTF8],
];

/** Tells the encoding from a file's first bytes. It guesses only Western text in windows-1252, and says so. */
export function detectEncoding(sample: Buffer, warn: Warn): string {
  const start = sample.subarray(0, 4).toString('hex');
  const marked = MARKS.find(([mark]) => start.startsWith(mark));
  if (marked) return marked[1];

  const head = sample.subarray(0, 2048);
  // Text that has no control character but line ends and tabs is of none of the kinds that the next tests find.
  // eslint-disable-next-line no-control-regex
  if (!/[\0-\x08\x0e-\x1a]/.test(head.toString('latin1')) && isUtf8(sample)) return UTF8;
  const [even, odd] = [0, 1].map((parity) => head.filter((byte, i) => byte === 0 && i % 2 === parity).length);
  if (odd > head.length / 4 && even < odd / 8) return 'utf-16le';
  if (even > head.length / 4 && odd < even / 8) return 'utf-16be';
  const controls = head.filter((byte) => byte < 9 || (byte > 13 && byte < 27)).length;
  if (controls > 8 && controls > head.length / 20) {
    throw new FreshetError('this is not a text file; name its format with the option format');
  }
  if (isUtf8(sample)) return UTF8;

  const lines = sample.toString('latin1').split(/\r\n?|\n/);
  // The sample may stop inside a character.
  lines.push(lines.pop()!.replace(/[\xc2-\xf4][\x80-\xbf]{0,2}$/, ''));
  const foreign = lines.map((line) => Buffer.from(line, 'latin1')).filter((line) => !isAscii(line));
  const invalid = foreign.filter((line) => !isUtf8(line));
  if (invalid.length <= foreign.length / 2) return UTF8;
  if (invalid.length === foreign.length && invalid.every(looksWestern)) {
    const example = /\S{0,12}[\x80-\xff]\S{0,12}/.exec(invalid[0].toString('latin1'))![0];
    warn(`not UTF-8, so read as windows-1252 ("${example}"); if that looks wrong, set the option encoding`);
    return 'windows-1252';
  }
  // A few damaged lines are each refused on their own.
  if (invalid.length === 1 || invalid.length < lines.length / 20) return UTF8;
  throw new FreshetError(NOT_UTF8);
}

/** Western words are mostly ASCII with an accent here and there. Other scripts give runs of high bytes. */
function looksWestern(line: Buffer): boolean {
  const text = line.toString('latin1');
  return !/[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|(^|[^A-Za-z])[\xb0-\xff]{2}([^A-Za-z]|$)/.test(text);
}

export function isUtf8Name(encoding: string): boolean {
  return /^utf-?8$/i.test(encoding);
}

/** A file's text as UTF-8, from `offset` bytes into that text. */
export async function* utf8Chunks(
  file: InputFile,
  encoding: string,
  offset = 0,
  onRead?: (position: number) => void,
): AsyncGenerator<Buffer> {
  if (isUtf8Name(encoding)) yield* fileBytes(file, offset, onRead);
  else yield* skipBytes(transcode(fileBytes(file, 0, onRead), encoding), offset);
}

async function* transcode(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<Buffer> {
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding)) {
    throw new FreshetError(
      `no encoding "${String(encoding)}"; use a name like 'windows-1252', 'utf-16le' or 'shift_jis'`,
    );
  }
  const decoder = iconv.getDecoder(encoding);
  for await (const bytes of chunks) yield Buffer.from(decoder.write(bytes));
}
