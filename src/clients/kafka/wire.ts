import type { TopicPartition } from './cluster.js';
import { byTopic } from './grouping.js';
import { type Broker, Decoder, Encoder } from './library.js';

// The coding of requests that kafkajs lacks, or has only in older versions. In a flexible version (KIP-482), lengths are
// varints that count from 1, and every header and structure ends with a list of tagged fields.

export interface Api {
  apiKey: number;
  apiName: string;
  /** The first flexible version. */
  flexibleFrom: number;
}

export interface PartitionResponse extends TopicPartition {
  errorCode: number;
}

const UUID_BYTES = 16;
/** The id of a topic on a broker that has no topic ids. */
export const NO_UUID = Buffer.alloc(UUID_BYTES).toString('base64url');

export function supports({ versions }: Broker, { apiKey }: Api, version: number): boolean {
  return (versions[apiKey]?.maxVersion ?? -1) >= version;
}

function lengthOf(parts: readonly Buffer[]): number {
  return parts.reduce((total, { length }) => total + length, 0);
}

export class Writer extends Encoder {
  private readonly attached: { at: number; parts: readonly Buffer[] }[] = [];

  constructor(private readonly isFlexible: boolean) {
    super();
  }

  text(value: string | null): this {
    return this.isFlexible ? this.writeUVarIntString(value) : this.writeString(value);
  }

  /** A field of bytes, given in parts. They are not copied, so they must not change until they have been sent. */
  attach(parts: readonly Buffer[]): this {
    if (this.isFlexible) this.writeUVarInt(lengthOf(parts) + 1);
    else this.writeInt32(lengthOf(parts));
    this.attached.push({ at: this.buffer.length, parts });
    return this;
  }

  /** All that has been written, in order. */
  parts(): Buffer[] {
    const { buffer, attached } = this;
    const startOf = (place: number): number => attached[place - 1]?.at ?? 0;
    return [
      ...attached.flatMap(({ at, parts }, place) => [buffer.subarray(startOf(place), at), ...parts]),
      buffer.subarray(startOf(attached.length)),
    ];
  }

  uuid(value: string): this {
    return this.writeBuffer(Buffer.from(value, 'base64url'));
  }

  array<T>(items: readonly T[] | null, write: (item: T) => void): this {
    const length = items?.length ?? -1;
    if (this.isFlexible) this.writeUVarInt(length + 1);
    else this.writeInt32(length);
    for (const item of items ?? []) write(item);
    return this;
  }

  structs<T>(items: readonly T[] | null, write: (item: T) => void): this {
    return this.array(items, (item) => {
      write(item);
      this.noTags();
    });
  }

  /** Topics, each with its partitions. `write` adds the fields that follow a partition's number. */
  partitions<T extends TopicPartition>(
    items: readonly T[],
    write: (item: T) => void,
    writeTopic = (first: T): unknown => this.text(first.topic),
  ): this {
    return this.structs(byTopic(items), ({ partitions }) => {
      writeTopic(partitions[0]);
      this.structs(partitions, (item) => {
        this.writeInt32(item.partition);
        write(item);
      });
    });
  }

  noTags(): this {
    return this.isFlexible ? this.writeUVarInt(0) : this;
  }
}

export class Reader extends Decoder {
  /** The milliseconds for which the library holds back the connection's next request. */
  throttleTime = 0;

  constructor(
    bytes: Buffer,
    private readonly isFlexible: boolean,
  ) {
    super(bytes);
  }

  long(): number {
    return Number(this.readInt64());
  }

  /** Null is read as empty. */
  text(): string {
    return (this.isFlexible ? this.bytes().toString() : this.readString()) ?? '';
  }

  /** Null is read as empty. */
  bytes(): Buffer {
    return this.readBytes(this.length()) ?? Buffer.alloc(0);
  }

  uuid(): string {
    return this.readBytes(UUID_BYTES)!.toString('base64url');
  }

  /** Null is read as empty. */
  array<T>(read: () => T): T[] {
    return Array.from({ length: Math.max(0, this.length()) }, read);
  }

  structs<T>(read: () => T): T[] {
    return this.array(() => {
      const item = read();
      this.skipTags();
      return item;
    });
  }

  /** Topics, each with its partitions, as one list. */
  partitions<T extends object>(
    read: () => T,
    readTopic = (): string => this.text(),
  ): (T & { topic: string })[] {
    const ofTopic = (topic: string): (T & { topic: string })[] => this.structs(() => ({ topic, ...read() }));
    return this.structs(() => ofTopic(readTopic())).flat();
  }

  skipTags(): void {
    for (let left = this.isFlexible ? this.readUVarInt() : 0; left > 0; left--) {
      this.readUVarInt();
      this.readBytes(this.readUVarInt());
    }
  }

  private length(): number {
    return this.isFlexible ? this.readUVarInt() - 1 : this.readInt32();
  }
}

/** It queues the request on the library's connection, whose own `send` would copy the body three times. */
export async function send<T>(
  { connectionPool }: Broker,
  { apiKey, apiName, flexibleFrom }: Api,
  apiVersion: number,
  write: (body: Writer) => void,
  read: (response: Reader) => T,
): Promise<T> {
  const isFlexible = apiVersion >= flexibleFrom;
  const body = new Writer(isFlexible).noTags();
  write(body);
  const parts = body.noTags().parts();

  const connection = await connectionPool.getConnectionByRequest({ request: { apiKey } });
  if (!connection.isAuthenticated()) await connection.authenticate();
  connection.failIfNotConnected();
  const { requestQueue, socket, clientId } = connection;
  const correlationId = connection.nextCorrelationId();
  const head = new Encoder().writeInt32(0).writeInt16(apiKey).writeInt16(apiVersion);
  parts.unshift(head.writeInt32(correlationId).writeString(clientId).buffer);
  parts[0].writeInt32BE(lengthOf(parts) - 4);
  const { payload } = await new Promise<{ payload: Buffer }>((resolve, reject) =>
    requestQueue.push({
      entry: { apiKey, apiName, apiVersion, correlationId, resolve, reject },
      expectResponse: true,
      sendRequest() {
        socket.cork();
        for (const part of parts) socket.write(part);
        socket.uncork();
      },
    }),
  );

  const response = new Reader(payload, isFlexible);
  response.skipTags();
  const answer = read(response);
  requestQueue.maybeThrottle(response.throttleTime);
  return answer;
}
