import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import * as z from 'zod';
import { FreshetError, within } from '../../core/errors.js';
import { hiddenBeside, readAt, replaceFile, statIfThere, withFile } from '../../core/files.js';
import { fingerprint, type Json } from '../../core/json.js';
import { optional } from '../../core/options.js';
import { shownPath } from '../../formats/list-files.js';
import { isPlainObject, Params } from './params.js';

// A saved stage is one JSON file. What JSON lacks is an object with a `$` key: a stage, a typed array, an infinity.
// A stage is saved as the name of its class, so loading runs only classes that the package exports or the caller gives.

/** The options of a stage's `save`. */
export interface SaveOptions {
  /** What to do if the file exists. The default is `'error'`. */
  mode?: 'error' | 'overwrite';
}

/** The options of a stage's `load`. */
export interface LoadOptions {
  /** The classes of your own stages in the file. */
  stages?: readonly (abstract new (...args: never[]) => Params)[];
}

const FORMAT = 'freshet-model';
const VERSION = 1;

const ARRAYS = {
  Float64Array,
  Float32Array,
  Int32Array,
  Uint32Array,
  Int16Array,
  Uint16Array,
  Int8Array,
  Uint8Array,
};

export type StageClass = new (params: unknown, state: unknown) => Params;

/** The text of a stage's file. */
export function stageText(stage: Params): string {
  const body = encode(stage, stage);
  return `${JSON.stringify({ format: FORMAT, version: VERSION, checksum: fingerprint(JSON.stringify(body)), stage: body })}\n`;
}

export async function saveStage(stage: Params, path: string, options?: SaveOptions): Promise<void> {
  const { mode } = optional('save', options, { mode: z.enum(['error', 'overwrite']) });
  if (typeof path !== 'string' || path === '') throw new FreshetError('save: expected a path');
  const text = stageText(stage);
  await refuseOtherFile(path);
  await within(shownPath(path), async () => {
    if (mode !== 'overwrite' && (await statIfThere(path)))
      throw new FreshetError("it exists already; pass { mode: 'overwrite' }");
    await mkdir(dirname(path), { recursive: true });
    const draft = hiddenBeside(path);
    try {
      await writeFile(draft, text);
      await replaceFile(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
  });
}

/** Refuses a path at which saving would replace anything but a saved stage. */
export async function refuseOtherFile(path: string): Promise<void> {
  const stats = await statIfThere(path);
  const opening = `{"format":"${FORMAT}"`;
  const found = stats?.isFile() && (await withFile(path, 'r', (file) => readAt(file, 0, opening.length)));
  if (stats && String(found) !== opening && String(found) !== '')
    throw new FreshetError(
      `${shownPath(path)} is there already, and is not a saved model; move it away, or save to another path`,
    );
}

export async function loadStage(
  path: string,
  expected: { prototype: unknown; name: string },
  options?: LoadOptions,
): Promise<Params> {
  const { stages = [] } = optional('load', options, { stages: z.array(z.custom<StageClass>(isStageClass)) });
  if (typeof path !== 'string' || path === '') throw new FreshetError('load: expected a path');
  return within(shownPath(path), async () => stageFromText(await readFile(path, 'utf8'), expected, stages));
}

export async function stageFromText(
  text: string,
  expected: { prototype: unknown; name: string },
  stages: readonly StageClass[] = [],
): Promise<Params> {
  const stage = stageOfText(text, [...(await ownStages()), ...[expected].filter(isStageClass), ...stages]);
  if (!Object.prototype.isPrototypeOf.call(expected.prototype, stage)) {
    const { name } = stage.constructor;
    throw new FreshetError(`it holds a ${name}, not a ${expected.name}; use ${name}.load`);
  }
  return stage;
}

/** The classes that the package exports. */
export async function ownStages(): Promise<StageClass[]> {
  return Object.values<unknown>(await import('../index.js')).filter(isStageClass);
}

export function stageOfText(text: string, classes: readonly StageClass[]): Params {
  return decode(parseFile(text), new Map(classes.map((kind) => [kind.name, kind]))) as Params;
}

function isStageClass<T>(value: T): value is T & StageClass {
  return typeof value === 'function' && value.prototype instanceof Params;
}

function parseFile(text: string): Json {
  let file: { format?: unknown; version?: unknown; checksum?: unknown; stage?: Json } | null = null;
  try {
    file = JSON.parse(text) as object;
  } catch {
    // Reported below, like any other file that is not ours.
  }
  if (file?.format !== FORMAT)
    throw new FreshetError('this is not a saved Freshet model, or it is cut short');
  if (file.version !== VERSION)
    throw new FreshetError(
      `it has format version ${file.version}, and this Freshet reads ${VERSION}; upgrade Freshet`,
    );
  if (fingerprint(JSON.stringify(file.stage)) !== file.checksum)
    throw new FreshetError('it has been damaged or edited since it was saved; restore it, or fit it again');
  return file.stage!;
}

function encode(value: unknown, owner: Params): Json | undefined {
  if (typeof value === 'number' && (!Number.isFinite(value) || Object.is(value, -0)))
    return { $: 'number', text: value === 0 ? '-0' : String(value) };
  if (typeof value === 'bigint') return { $: 'bigint', text: String(value) };
  if (value === null || (typeof value !== 'object' && typeof value !== 'function')) return value as Json;
  if (Array.isArray(value)) return value.map((item) => encode(item, owner) ?? null);
  if (value instanceof Date) return { $: 'Date', text: value.toISOString() };
  if (value instanceof Params) {
    const { uid, params, state } = value as Params & { state?: unknown };
    return {
      $: 'stage',
      class: value.constructor.name,
      uid,
      params: encode(params, value),
      state: encode(state, value),
    };
  }
  const array = Object.entries(ARRAYS).find(([, kind]) => value instanceof kind)?.[0];
  if (array) {
    const { buffer, byteOffset, byteLength } = value as ArrayBufferView;
    return { $: array, text: Buffer.from(buffer, byteOffset, byteLength).toString('base64') };
  }
  if (!isPlainObject(value)) {
    throw owner.error(
      `it holds a ${value.constructor?.name ?? 'value'}, which cannot be saved; keep only plain data in params and state`,
    );
  }
  const entries = Object.entries(value).map(([key, item]) => [key, encode(item, owner)] as const);
  return '$' in value ? { $: 'object', entries: entries as Json } : Object.fromEntries(entries);
}

function decode(json: unknown, classes: ReadonlyMap<string, StageClass>): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json)) return json.map((item) => decode(item, classes));
  const { $: tag, text, ...rest } = json as { $?: string; text: string } & Record<string, unknown>;
  switch (tag) {
    case undefined:
    case 'object': {
      const entries = tag ? (rest.entries as [string, unknown][]) : Object.entries(json);
      return Object.fromEntries(entries.map(([key, item]) => [key, decode(item, classes)]));
    }
    case 'number':
      return Number(text);
    case 'bigint':
      return BigInt(text);
    case 'Date':
      return new Date(text);
    case 'stage': {
      const Stage = classes.get(rest.class as string);
      if (!Stage)
        throw new FreshetError(
          `it holds a ${rest.class}, which is not Freshet's; pass { stages: [${rest.class}] }`,
        );
      return new Stage(decode(rest.params, classes), decode(rest.state, classes)).identifiedAs(
        rest.uid as string,
      );
    }
    default:
      if (!Object.hasOwn(ARRAYS, tag))
        throw new FreshetError(`it holds a value of the unknown kind "${tag}"`);
      return new ARRAYS[tag as keyof typeof ARRAYS](new Uint8Array(Buffer.from(text, 'base64')).buffer);
  }
}
