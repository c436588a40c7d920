// How the kernels write an output's rows. It is plain data, so it can be sent to a worker thread.
import type { TextEncoding } from './text-encoding.js';

/** The settings of a Kafka topic that decide how records are put into batches. */
export interface TopicLayout {
  readonly partitions: number;
  /** The most bytes in a record batch. */
  readonly batchBytes: number;
  readonly isCompacted: boolean;
}

/** Rows as Kafka's record batches. */
export interface RecordEncoding {
  readonly format: 'record batches';
  readonly value: TextEncoding;
  /** One column as text, or several as JSON. */
  readonly key?: TextEncoding;
  /** The column that records are stamped with. */
  readonly timestamp?: string;
  /** LZ4 is the one codec with which the kernels compress. */
  readonly isLz4: boolean;
  /** It is missing until the sink has seen the topic, and a fragment then encodes nothing. */
  readonly topic?: TopicLayout;
}

export type OutputEncoding = TextEncoding | RecordEncoding;

/** What a fragment has made of an output's rows. */
export interface EncodedRows {
  readonly bytes: Uint8Array;
  /** For record batches: the layout that they were made for, and how many records took turns, counting from partition 0. */
  readonly topic?: TopicLayout;
  readonly keyless?: number;
}
