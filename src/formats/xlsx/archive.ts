// The ZIP archive of a workbook. read-excel-file neither limits what an entry expands to nor verifies its checksum,
// so the entries are unpacked here, and it is given them uncompressed.
import { crc32 } from '@node-rs/crc32';
import { Readable } from 'node:stream';
import { FreshetError } from '../../core/errors.js';
import { inflate } from '../inflate.js';
import { ExpansionError, expansionLimit } from '../limits.js';

const signature = (last: string): Buffer => Buffer.from(`PK${last}`, 'latin1');
const SIGNATURES = {
  ...{ local: signature('\x03\x04'), central: signature('\x01\x02') },
  ...{ end: signature('\x05\x06'), end64: signature('\x06\x06'), end64Locator: signature('\x06\x07') },
};
/** The sizes of the records, without their names, and where their fields are (APPNOTE.TXT, 4.3). */
const LOCAL = { bytes: 30, storedSize: 18, size: 22, nameLength: 26, extraLength: 28 };
const CENTRAL = {
  ...{ bytes: 46, method: 10, checksum: 16, storedSize: 20, size: 24 },
  ...{ nameLength: 28, extraLength: 30, commentLength: 32, start: 42 },
};
const END = { bytes: 22, directory: 16 };
const END_64 = { locatorBytes: 20, locatorStart: 8, directory: 48 };
/** A field with this value has its real one among the ZIP64 extra fields. */
const IN_ZIP64 = 0xffffffff;
const ZIP64_EXTRA = 1;
const STORED = 0;

/** The XML parts, by name. */
export function unpack(zip: Buffer): Map<string, Buffer> {
  const entries = directoryOf(zip).filter(({ name }) => /\.xml(\.rels)?$/.test(name));
  if (entries.reduce((sum, { size }) => sum + size, 0) > expansionLimit(zip.length))
    throw new ExpansionError('save the sheet as CSV');
  return new Map(
    entries.map(({ name, method, checksum, size, storedSize, start }) => {
      const from =
        start +
        LOCAL.bytes +
        zip.readUInt16LE(start + LOCAL.nameLength) +
        zip.readUInt16LE(start + LOCAL.extraLength);
      const stored = zip.subarray(from, from + storedSize);
      const bytes = method === STORED ? stored : inflate(stored, size);
      if (bytes?.length !== size || crc32(bytes) !== checksum)
        throw new Error(`${name} has the wrong length or checksum`);
      return [name, bytes];
    }),
  );
}

interface Entry {
  name: string;
  method: number;
  checksum: number;
  size: number;
  storedSize: number;
  start: number;
}

function directoryOf(zip: Buffer): Entry[] {
  const isAt = (wanted: Buffer, at: number): boolean => at >= 0 && wanted.equals(zip.subarray(at, at + 4));
  const wide = (at: number): number => Number(zip.readBigUInt64LE(at));
  const end = zip.lastIndexOf(SIGNATURES.end, -END.bytes);
  if (end < 0) throw new FreshetError('this is not an xlsx workbook, or it is cut short');
  const locator = end - END_64.locatorBytes;
  let at = isAt(SIGNATURES.end64Locator, locator)
    ? wide(wide(locator + END_64.locatorStart) + END_64.directory)
    : zip.readUInt32LE(end + END.directory);

  const entries: Entry[] = [];
  while (isAt(SIGNATURES.central, at)) {
    const nameEnd = at + CENTRAL.bytes + zip.readUInt16LE(at + CENTRAL.nameLength);
    const extraEnd = nameEnd + zip.readUInt16LE(at + CENTRAL.extraLength);
    let extra = nameEnd;
    while (extra + 4 <= extraEnd && zip.readUInt16LE(extra) !== ZIP64_EXTRA)
      extra += 4 + zip.readUInt16LE(extra + 2);
    let taken = 0;
    const [size, storedSize, start] = [CENTRAL.size, CENTRAL.storedSize, CENTRAL.start]
      .map((field) => zip.readUInt32LE(at + field))
      .map((value) => (value === IN_ZIP64 ? wide(extra + 4 + 8 * taken++) : value));
    entries.push({
      name: zip.toString('utf8', at + CENTRAL.bytes, nameEnd),
      ...{ method: zip.readUInt16LE(at + CENTRAL.method), checksum: zip.readUInt32LE(at + CENTRAL.checksum) },
      ...{ size, storedSize, start },
    });
    at = extraEnd + zip.readUInt16LE(at + CENTRAL.commentLength);
  }
  if (at !== end && !isAt(SIGNATURES.end64, at)) throw new Error('its directory is damaged');
  return entries;
}

/** An archive for a reader that goes through it from the start, and so needs no directory. */
export function pack(parts: ReadonlyMap<string, Buffer>): Readable {
  const records = [...parts].flatMap(([name, bytes]) => {
    const header = Buffer.concat([SIGNATURES.local], LOCAL.bytes);
    header.writeUInt32LE(bytes.length, LOCAL.storedSize);
    header.writeUInt32LE(bytes.length, LOCAL.size);
    header.writeUInt16LE(Buffer.byteLength(name), LOCAL.nameLength);
    return [header, Buffer.from(name), bytes];
  });
  return Readable.from([...records, Buffer.concat([SIGNATURES.end], END.bytes)], { objectMode: false });
}
