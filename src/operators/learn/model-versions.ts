import { decodeList, decodeNumber, encodeList, encodeNumber } from '../../core/batch/row-codec.js';
import { assignSnapshot, type PagedArrays, type Snapshot, snapshotOf } from '../../core/paged-array.js';
import type { OperatorState, BlobState } from '../../state/stores/operator-state.js';

/** What a checkpoint records of a `learn` step's models, apart from their weights. */
export type Register = {
  /** An id is never used twice. It names a candidate's arrays. */
  nextId: number;
  /** `batch` is left out for an online learner. */
  candidates: { id: number; name: string; meaning: string; batch?: 'retrained' | 'fixed' }[];
  /** The id of the candidate that serves, unless a version is pinned. */
  serving: number;
  /** The name of a candidate, or the number of a version. */
  pinned: string | number | null;
  /** Whether each key has models of its own, in which case there are no versions. */
  isKeyed: boolean;
  /** The latest of each, oldest first. */
  versions: { version: number; time: number; candidate: number }[];
  promotions: { version: number; time: number; candidate: string }[];
};

function encodeSnapshot(snapshot: Snapshot): string {
  return encodeList(
    Object.entries(snapshot).flatMap(([name, { buffer }]) => [name, Buffer.from(buffer).toString('latin1')]),
  );
}

function decodeSnapshot(text: string): Snapshot {
  const items = decodeList(text);
  const numbersOf = (bytes: string): Float64Array =>
    new Float64Array(new Uint8Array(Buffer.from(bytes, 'latin1')).buffer);
  return Object.fromEntries(
    items.flatMap((name, at) => (at % 2 === 0 ? [[name, numbersOf(items[at + 1])]] : [])),
  );
}

/** One key's model: the number of labels that it has learned, and then its arrays. */
export function encodeKeyed(learned: number, arrays: PagedArrays): string {
  return encodeNumber(learned) + encodeSnapshot(snapshotOf(arrays));
}

/** Puts a key's model into `arrays`, or `blank` for a new key. Gives its number of labels. */
export function assignKeyed(arrays: PagedArrays, stored: string | undefined, blank: Snapshot): number {
  assignSnapshot(arrays, stored ? decodeSnapshot(stored.slice(8)) : blank);
  return stored ? decodeNumber(stored) : 0;
}

/** The stored versions of a step's models, with their pipeline definitions. They can be read from a stopped job without its topology. */
export class ModelVersionStore {
  private constructor(
    readonly register: Register,
    private readonly blobs: BlobState,
  ) {}

  static async open(state: OperatorState): Promise<ModelVersionStore> {
    const empty: Register = {
      nextId: 0,
      candidates: [],
      serving: 0,
      pinned: null,
      isKeyed: false,
      versions: [],
      promotions: [],
    };
    return new ModelVersionStore(await state.record('r', empty), state.blobs('v'));
  }

  /** Adds a version, and drops all but the last `keep` and the pinned one. */
  add(entry: Register['versions'][number], snapshot: Snapshot, keep: number): void {
    const { register } = this;
    // A promotion can bring a fit to the number of an online version, which may be pinned.
    if (register.versions.some(({ version }) => version === entry.version)) return;
    this.blobs.set(`version ${entry.version}`, Buffer.from(encodeSnapshot(snapshot), 'latin1'));
    register.versions.push(entry);
    this.dropVersions(
      ({ version }, at) => at < register.versions.length - keep && version !== register.pinned,
    );
  }

  dropVersions(isUnwanted: (entry: Register['versions'][number], at: number) => boolean): void {
    const unwanted = this.register.versions.filter(isUnwanted);
    for (const { version } of unwanted) this.blobs.set(`version ${version}`, null);
    this.register.versions = this.register.versions.filter((entry) => !unwanted.includes(entry));
  }

  async snapshot(version: number): Promise<Snapshot> {
    return decodeSnapshot((await this.blobs.get(`version ${version}`))!.toString('latin1'));
  }

  async definition(candidate: number): Promise<string | undefined> {
    return (await this.blobs.get(`pipeline ${candidate}`))?.toString();
  }

  define(candidate: number, definition: string | undefined): void {
    this.blobs.set(`pipeline ${candidate}`, definition === undefined ? null : Buffer.from(definition));
  }
}
