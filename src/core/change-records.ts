// What a source whose rows change says about each record, in columns that no query sees.
import type { Field } from 'apache-arrow';
import { field, INT, STRING } from './batch/types.js';

/** What the record does. Null adds or replaces a row. */
export const CHANGE = '__change';
/** A JSON list of the columns that the record leaves as they were, and has no values for. */
export const KEPT = '__kept';
/** Equal for the delete and the insert that together move a row to another key. */
export const LINK = '__link';

export const Change = {
  delete: 1,
  /** A delete with no version, which says nothing new if it follows a delete. */
  tombstone: 2,
  truncate: 3,
  /** A record that is no change to a row. */
  none: 4,
} as const;

export const CHANGE_FIELDS: readonly Field[] = [field(CHANGE, INT), field(KEPT, STRING), field(LINK, STRING)];

export function isChangeColumn(name: string): boolean {
  return name === CHANGE || name === KEPT || name === LINK;
}

/** What makes a source a table. */
export interface TableKey {
  readonly key: readonly string[];
  /** The column that decides which of a key's rows is the later. */
  readonly version?: string;
}

/** What a Kafka source adds for a table's tombstones: each message's key as bytes, and whether its value is null. */
export const MESSAGE_KEY = '__message_key';
export const TOMBSTONE = '__tombstone';
