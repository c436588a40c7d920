import { setTimeout as sleep } from 'node:timers/promises';
import { FreshetError } from '../../core/errors.js';
import { RetriableError } from '../../core/retry.js';
import { createErrorFromCode } from './library.js';

/** The error codes that Java's client maps to a `RetriableException`. */
const RETRIABLE_CODES = new Set([
  2, 3, 5, 6, 7, 9, 13, 14, 15, 16, 19, 20, 41, 51, 56, 70, 71, 72, 74, 75, 78, 80, 83, 84, 88, 89, 100, 103,
  106, 122, 123, 133,
]);

/** Codes that are newer than kafkajs, and that our requests can meet. */
const NEWER_TYPES: Record<number, string> = {
  89: 'THROTTLING_QUOTA_EXCEEDED',
  90: 'PRODUCER_FENCED',
  100: 'UNKNOWN_TOPIC_ID',
  103: 'INCONSISTENT_TOPIC_ID',
  120: 'TRANSACTION_ABORTABLE',
};

const RESOURCES = {
  topic: 'TOPIC_AUTHORIZATION_FAILED',
  group: 'GROUP_AUTHORIZATION_FAILED',
  'transactional id': 'TRANSACTIONAL_ID_AUTHORIZATION_FAILED',
};

/** An ACL that a request needs. */
export type Right = readonly [operation: string, resource: keyof typeof RESOURCES, name: string];

/** An error from a broker that a retry will not mend. */
export class BrokerError extends FreshetError {
  constructor(
    readonly type: string,
    message: string,
  ) {
    super(`Kafka refused (${type}): ${message}`);
  }
}

/** An error from a broker that may clear, such as a leader that has moved. */
export class RetriableBrokerError extends RetriableError {
  constructor(readonly type: string) {
    super(type);
  }
}

/** Kafka's name for an error that came from a broker. */
export function typeOf(error: unknown): string | undefined {
  return error instanceof BrokerError || error instanceof RetriableBrokerError ? error.type : undefined;
}

export function errorOfCode(code: number, subject?: string): RetriableBrokerError | BrokerError {
  const known = createErrorFromCode(code);
  const type = known.code === code ? known.type! : (NEWER_TYPES[code] ?? `ERROR_${code}`);
  if (RETRIABLE_CODES.has(code)) return new RetriableBrokerError(type);
  return new BrokerError(type, subject ? `${subject}: ${known.message}` : known.message);
}

/** What to throw for the error code of a topic or of one of its partitions, in a request that does `operation` to it. */
export function errorOfTopic(
  { errorCode, topic, partition }: { errorCode: number; topic: string; partition?: number },
  operation: string,
): unknown {
  const subject = partition === undefined ? `topic "${topic}"` : `${topic}/${partition}`;
  return withRights(errorOfCode(errorCode, subject), [operation, 'topic', topic]);
}

/** If `error` is the denial of one of these rights, an error that names it. Otherwise `error` itself. */
export function withRights(error: unknown, ...rights: Right[]): unknown {
  const right = rights.find(([, resource]) => RESOURCES[resource] === typeOf(error));
  if (!right) return error;
  const [operation, resource, name] = right;
  // Either of these implies Describe, and every use of a topic needs one of them next.
  const wanted = operation === 'Describe' ? 'Read or Write' : operation;
  return new BrokerError(RESOURCES[resource], `grant this client ${wanted} on the ${resource} "${name}"`);
}

/** A `catch` handler that ignores one type of error. */
export function unless(type: string): (error: unknown) => undefined {
  return (error) => {
    if (typeOf(error) !== type) throw error;
  };
}

/** Repeats a request while the markers of a transaction are being written. That takes milliseconds, so the pauses are short. */
export async function afterMarkers<T>(request: () => Promise<T>, mostTries: number): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await request();
    } catch (error) {
      if (!/^(CONCURRENT_TRANSACTIONS|UNSTABLE_OFFSET_COMMIT)$/.test(typeOf(error) ?? '')) throw error;
      if (tries === mostTries) throw error;
      await sleep(tries);
    }
  }
}
