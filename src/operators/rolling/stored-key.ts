import { decodeList } from '../../core/batch/row-codec.js';
import { packCount, packTexts, Unpacker } from '../../state/paged/packing.js';
import type { PageStore } from '../../state/paged/page-store.js';
import { PagedList } from '../../state/paged/paged-list.js';
import { PAGED_VALUE } from '../held-rows.js';

/** What is stored for one key of a partitioning. */
export interface StoredKey {
  /** The rows that a frame can still reach: the arguments, the totals up to the row, and its time. */
  readonly rows: PagedList;
  /** A key with few rows has none, since reading it would cost about as much as computing it from them. */
  readonly summary?: Summary;
}

/** Where the frames stood at a key's last row, and what the sliding aggregates had made of them. */
export interface Summary {
  /** For each frame, its first row and the row after its last, counted back from the end of the list. */
  readonly bounds: readonly number[];
  readonly aggregates: readonly string[];
}

/** The length of an encoded time. */
const TIME_LENGTH = 9;

export function decodeKey(pages: PageStore, key: string, value: string): StoredKey {
  if (!value.startsWith(PAGED_VALUE)) {
    // In format 1 a row began with its time. The key is stored in pages from the commit that next changes it.
    const rows = new PagedList(pages, key);
    for (const item of decodeList(value)) rows.push(item.slice(TIME_LENGTH) + item.slice(0, TIME_LENGTH));
    return { rows };
  }
  const saved = new Unpacker(value, PAGED_VALUE.length);
  const rows = new PagedList(pages, key, saved);
  if (saved.isDone) return { rows };
  const bounds = Array.from({ length: saved.count() }, () => saved.count());
  return { rows, summary: { bounds, aggregates: saved.texts() } };
}

export function encodeKey({ rows, summary }: StoredKey): string {
  const head = PAGED_VALUE + rows.save();
  if (!summary) return head;
  const { bounds, aggregates } = summary;
  return head + [bounds.length, ...bounds].map(packCount).join('') + packTexts(aggregates);
}
