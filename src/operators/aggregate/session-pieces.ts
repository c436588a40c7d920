import { packCount, Unpacker } from '../../state/paged/packing.js';
import { PAGE_SUFFIX_LENGTH, PageStore } from '../../state/paged/page-store.js';
import type { OperatorState } from '../../state/stores/operator-state.js';

/** Partial results longer than this are set aside, so that later rows of their session do not rewrite them. */
const PIECE_BYTES = 2048;
/** Pieces are merged once they have grown by this factor, since those of a distinct count or a sketch mostly repeat each other. */
const GROWTH = 4;
/** Partial results start with the number of their layout, which never gets this high. */
const HAS_PIECES = '\xff\xff';

/** The partial results that a session has set aside. Each piece names the ones before it. */
export interface Pieces {
  readonly latest: readonly number[];
  readonly bytes: number;
  /** Their size when they were last merged. */
  readonly mergedBytes: number;
}

/** A session's encoded partial results. Those in `pieces` are not in `value`, which is empty if there are no others. */
export interface SessionValue {
  value: string;
  pieces?: Pieces;
}

export function encodeValue({ value, pieces }: SessionValue): string {
  if (!pieces) return value;
  const { latest, bytes, mergedBytes } = pieces;
  return HAS_PIECES + [bytes, mergedBytes, latest.length, ...latest].map(packCount).join('') + value;
}

export function decodeValue(text: string): SessionValue {
  if (!text.startsWith(HAS_PIECES)) return { value: text };
  const saved = new Unpacker(text, HAS_PIECES.length);
  const pieces = { bytes: saved.count(), mergedBytes: saved.count(), latest: countsOf(saved) };
  return { pieces, value: text.slice(saved.at) };
}

/** The pieces of sessions that have become one. */
export function joinedPieces(sessions: readonly SessionValue[]): Pieces | undefined {
  if (!sessions.some(({ pieces }) => pieces)) return undefined;
  const all = sessions.flatMap(({ pieces }) => pieces ?? []);
  if (all.length < 2) return all.at(0);
  return {
    latest: all.flatMap(({ latest }) => latest),
    bytes: all.reduce((total, { bytes }) => total + bytes, 0),
    mergedBytes: all.reduce((total, { mergedBytes }) => total + mergedBytes, 0),
  };
}

export function needsMerge({ bytes, mergedBytes }: Pieces): boolean {
  return bytes > GROWTH * mergedBytes;
}

/** Stores the pieces of sessions whose results are wanted only when they close. */
export class SessionPieces {
  private constructor(
    private readonly pages: PageStore,
    private readonly tally: { next: number },
  ) {}

  static async open(state: OperatorState): Promise<SessionPieces> {
    const pages = new PageStore(await state.keyed('p', PAGE_SUFFIX_LENGTH), 0, 0);
    return new SessionPieces(pages, await state.record('n', { next: 0 }));
  }

  /** Moves a long value into a new piece. */
  setAside(key: string, session: SessionValue): void {
    const { value, pieces } = session;
    if (value.length <= PIECE_BYTES) return;
    const { latest = [], bytes = 0, mergedBytes = value.length } = pieces ?? {};
    const page = this.tally.next++;
    this.pages.write(key, page, [latest.length, ...latest].map(packCount).join('') + value);
    session.pieces = { latest: [page], bytes: bytes + value.length, mergedBytes };
    session.value = '';
  }

  /** Removes and returns the values of the pieces, the oldest first. */
  take(key: string, { latest }: Pieces): string[] {
    const values: string[] = [];
    for (let pages = [...latest], page; (page = pages.pop()) !== undefined;) {
      const text = this.pages.read(key, page);
      const saved = new Unpacker(text);
      pages.push(...countsOf(saved));
      values.push(text.slice(saved.at));
      this.pages.delete(key, page);
    }
    return values.reverse();
  }
}

function countsOf(saved: Unpacker): number[] {
  return Array.from({ length: saved.count() }, () => saved.count());
}
