import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FreshetError } from '../core/errors.js';
import { statIfThere } from '../core/files.js';
import { naturalOrder } from '../core/names.js';
import { literal } from '../sql/quote.js';
import type { InputFile } from './file-format.js';
import { schemeRefusal } from './refusals.js';
import { type LoggedTable, tableAround } from './table-formats.js';

export interface ListedFile extends InputFile {
  /** Its path below the folder that was listed, which stays the same when that folder moves. */
  key: string;
  inode: number;
  modified: number;
  /** What the user should know before its rows are read. */
  caveat?: string;
}

export const NULL_PARTITION = '__HIVE_DEFAULT_PARTITION__';

/** Markers such as `_SUCCESS`, and files that a writer has not finished. */
const NOT_DATA = /(^|\/)[._][^/=]*(\/|$)|\.(tmp|temp|part|partial|crdownload|crc|swp)$|~$/i;

/** `**` alone would pass over a name that holds a line separator, as the value of a partition may. */
const EVERY_FILE = ['**', ...Array.from({ length: 12 }, (_, depth) => `${'*/'.repeat(depth)}*`)];

/** A path or a `file:` URL as an absolute path. `-`, for standard input, stays as it is. */
export function localPath(location: string, base = process.cwd()): string {
  const scheme = /^((?:jdbc:)?[a-z][a-z\d+.-]+):\/\//i.exec(location)?.[1];
  if (scheme === 'file') return pathOfUrl(location);
  if (scheme) throw new FreshetError(schemeRefusal(scheme));
  return location === '-' ? location : resolve(base, location);
}

function pathOfUrl(url: string): string {
  try {
    return fileURLToPath(url);
  } catch {
    throw new FreshetError(`${url} is not of the form file:///FOLDER/FILE; give the path alone`);
  }
}

/** A path for messages: relative if it lies in the working folder. */
export function shownPath(path: string): string {
  const near = relative(process.cwd(), path);
  return near === '' || near.startsWith('..') ? path : near;
}

/** The files that a path, folder or glob stands for, in natural order. There is no list if the path or the glob's folder is missing. */
export async function listFiles(location: string): Promise<{ root: string; files?: ListedFile[] }> {
  const path = resolve(location);
  const stats = await statIfThere(path);
  if (stats && !stats.isDirectory())
    return { root: dirname(path), files: await describe(dirname(path), [basename(path)], true) };

  let root = path;
  while (!(await statIfThere(root))) root = dirname(root);
  const pattern = stats ? '**' : relative(root, path).replaceAll(sep, '/');
  if (!/[*?[{]/.test(pattern.split('/')[0])) return { root: dirname(path) };
  const { glob } = await import('tinyglobby');
  const keys = await glob(stats ? EVERY_FILE : pattern, { cwd: root });
  return { root, files: await describe(root, keys.filter((key) => !NOT_DATA.test(key)).sort(naturalOrder)) };
}

async function describe(root: string, keys: readonly string[], isNamed = false): Promise<ListedFile[]> {
  const tables = new Map<string, Promise<LoggedTable | undefined>>();
  const files = await Promise.all(
    keys.map(async (key) => {
      const path = join(root, key);
      const [file, table] = await Promise.all([
        describeFile(path, key),
        /\.(parquet|avro)$/.test(key) ? tableAround(dirname(path), root, tables) : undefined,
      ]);
      if (!file || !table) return file;
      const caveat = `${shownPath(table.folder)} is ${table.kind}, whose log is not read, so its files may hold ${table.risk}`;
      if (table.wayRound && !isNamed) throw new FreshetError(`${caveat}; ${table.wayRound}`);
      return { ...file, caveat };
    }),
  );
  return files.filter((file) => file !== undefined);
}

export async function describeFile(path: string, key = basename(path)): Promise<ListedFile | undefined> {
  const stats = await statIfThere(path);
  if (!stats) return undefined;
  const { size, ino: inode, mtimeMs: modified } = stats;
  return {
    path,
    key,
    name: shownPath(path),
    size,
    inode,
    modified,
    complete: true,
    partition: partitionOf(key),
  };
}

function partitionOf(key: string): Record<string, string | null> {
  const unescape = (text: string): string => {
    try {
      return decodeURIComponent(text);
    } catch {
      return text;
    }
  };
  const pairs = key
    .split('/')
    .slice(0, -1)
    .map((folder) => /^([^=]+)=(.*)$/s.exec(folder))
    .filter((match) => match !== null);
  return Object.fromEntries(
    pairs.map(([, name, value]) => [unescape(name), value === NULL_PARTITION ? null : unescape(value)]),
  );
}

/** DuckDB takes every path for a glob. */
export function escapeGlob(path: string): string {
  return path.replace(/[*?[]/g, '[$&]');
}

/** The list of paths that DuckDB's readers take. */
export function pathsSql(files: readonly InputFile[]): string {
  return literal(files.map(({ path }) => escapeGlob(path)));
}
