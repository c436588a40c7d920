import { createRequire } from 'node:module';
import type { Socket } from 'node:net';

// The parts of kafkajs that lie under its producer and consumer, with the types of what we use. Those two are not safe
// for exactly-once: the consumer lets aborted records through, and a retried send can repeat or lose some.
// These paths are not public, which is why the version is pinned.

const load = (path: string): unknown => createRequire(import.meta.url)(`kafkajs/src/${path}`);

export interface Encoder {
  /** What has been written so far. */
  readonly buffer: Buffer;
  writeInt8(value: number): this;
  writeInt16(value: number): this;
  writeInt32(value: number): this;
  writeInt64(value: number | string): this;
  writeUVarInt(value: number): this;
  writeUVarIntString(value: string | null): this;
  writeBuffer(value: Buffer): this;
  writeString(value: string | null): this;
}

export interface Decoder {
  readInt8(): number;
  readInt16(): number;
  readInt32(): number;
  readInt64(): bigint;
  readUVarInt(): number;
  readString(): string | null;
  readBytes(length: number): Buffer | null;
}

export interface LibraryConnection {
  clientId: string;
  socket: Socket;
  requestQueue: {
    pending: unknown[];
    scheduleCheckPendingRequests(): void;
    maybeThrottle(milliseconds: number): void;
    push(request: {
      entry: {
        apiKey: number;
        apiName: string;
        apiVersion: number;
        correlationId: number;
        resolve(response: { payload: Buffer }): void;
        reject(error: unknown): void;
      };
      expectResponse: boolean;
      sendRequest(): void;
    }): void;
  };
  /** It is false again when the broker's session is about to expire. */
  isAuthenticated(): boolean;
  authenticate(): Promise<void>;
  failIfNotConnected(): void;
  nextCorrelationId(): number;
}

export interface ConnectionPool {
  pool: LibraryConnection[];
  getConnection(index?: number): Promise<LibraryConnection>;
  getConnectionByRequest(call: { request: { apiKey: number } }): Promise<LibraryConnection>;
}

export interface BrokerNode {
  nodeId: number;
  host: string;
  port: number;
}

type ByTopic<Partition> = { topic: string; partitions: Partition[] }[];

export interface Transactor {
  transactionalId: string;
  producerId: string;
  producerEpoch: number;
}

type Offsets = ByTopic<{ partition: number; offset: number; metadata?: string }>;

export interface Broker {
  connectionPool: ConnectionPool;
  /** By API key. It is set by `connect`. */
  versions: Record<number, { maxVersion: number } | undefined>;
  connect(): Promise<void>;
  findGroupCoordinator(request: {
    groupId: string;
    coordinatorType: number;
  }): Promise<{ coordinator: BrokerNode }>;
  offsetCommit(request: {
    groupId: string;
    groupGenerationId: number;
    memberId: string;
    topics: Offsets;
  }): Promise<unknown>;
  joinGroup(request: {
    groupId: string;
    memberId: string;
    sessionTimeout: number;
    rebalanceTimeout: number;
    groupProtocols: { name: string; metadata: Buffer }[];
  }): Promise<{
    generationId: number;
    leaderId: string;
    memberId: string;
    members: { memberId: string; memberMetadata: Buffer }[];
  }>;
  syncGroup(request: {
    groupId: string;
    generationId: number;
    memberId: string;
    groupAssignment: { memberId: string; memberAssignment: Buffer }[];
  }): Promise<{ memberAssignment: Buffer }>;
  heartbeat(request: { groupId: string; groupGenerationId: number; memberId: string }): Promise<unknown>;
  leaveGroup(request: { groupId: string; memberId: string }): Promise<unknown>;
  deleteRecords(request: { topics: Offsets }): Promise<unknown>;
  deleteGroups(groups: string[]): Promise<unknown>;
  createTopics(request: {
    topics: { topic: string; numPartitions?: number; configEntries?: { name: string; value: string }[] }[];
    timeout: number;
  }): Promise<unknown>;
  describeConfigs(request: {
    resources: { type: number; name: string; configNames: string[] }[];
  }): Promise<{ resources: { configEntries: { configName: string; configValue: string }[] }[] }>;
  initProducerId(request: {
    transactionalId: string;
    transactionTimeout: number;
  }): Promise<Omit<Transactor, 'transactionalId'>>;
  addOffsetsToTxn(request: Transactor & { groupId: string }): Promise<unknown>;
  txnOffsetCommit(request: Transactor & { groupId: string; topics: Offsets }): Promise<unknown>;
  endTxn(request: Transactor & { transactionResult: boolean }): Promise<unknown>;
}

/** What kafkajs throws. A broker's refusal has a `type` and a `code`. */
export interface LibraryError extends Error {
  type?: string;
  code?: number;
  errors?: LibraryError[];
  partitions?: { error: LibraryError }[];
}

export type SocketFactory = (options: { host: string; port: number; onConnect: () => void }) => Socket;

export const Encoder = load('protocol/encoder') as new () => Encoder;
export const Decoder = load('protocol/decoder') as new (bytes: Buffer) => Decoder;
export const ConnectionPool = load('network/connectionPool') as new (options: object) => ConnectionPool;
export const Broker = load('broker') as new (options: object) => Broker;
export const { createErrorFromCode } = load('protocol/error') as {
  createErrorFromCode(code: number): LibraryError;
};

export const { MemberMetadata, MemberAssignment } = load('consumer/assignerProtocol') as {
  MemberMetadata: {
    encode(metadata: { version: number; topics: string[]; userData: Buffer }): Buffer;
    decode(bytes: Buffer): { userData: Buffer };
  };
  MemberAssignment: {
    encode(share: { version: number; assignment: Record<string, number[]>; userData: Buffer }): Buffer;
    decode(bytes: Buffer): { userData: Buffer } | null;
  };
};

const ignore = (): void => {};

/** We report errors ourselves, once, and the library's log could show a secret. */
export const silentLogger: object = {
  namespace: () => silentLogger,
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
};
