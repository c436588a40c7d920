import type { z } from 'zod';
import type { Address } from '../core/address.js';
import type { TableKey } from '../core/change-records.js';
import type { Pages, TableOptions } from '../core/remote-table.js';
import type { RetryContext } from '../core/retry.js';
import type { SinkConnector } from '../core/sink.js';
import type { SourceConnector } from '../core/source.js';
import type { ReadOptions } from '../formats/read-options.js';
import type { EncodeOptions } from '../formats/write-options.js';
import type { Database } from '../sql/duckdb/database.js';

/**
 * A kind of server, and the roles in which a job can use it. `postgres.ts` is a small example, and `registry.ts` lists them all.
 * Every job loads every definition, so a definition imports its driver only when it is opened.
 */
export interface Connector {
  /** The scheme of its addresses, and the key of its options in the spec of a source, a sink or a table. */
  readonly scheme: string;
  /** Other spellings of the scheme. */
  readonly aliases?: readonly string[];
  /** What messages call it. */
  readonly title: string;
  /** Set if it handles only some of the addresses that have its scheme. */
  accepts?(location: string): boolean;
  readonly source?: Factory<SourceRequest, SourceConnector>;
  readonly sink?: Factory<SinkRequest, SinkConnector>;
  readonly table?: TableFactory;
  /** What to say to a user who names it as a sink, if it has none. */
  readonly noSinkMessage?: string;
}

export interface Factory<Request, Result> {
  /** Checks the options that a spec has under the connector's scheme. Without it, there are none. */
  readonly options?: z.ZodType;
  /** It reaches no server. That is left to `open`. */
  create(request: Request): Result;
}

export interface TableFactory {
  /** The usual port, for the example in a message. */
  readonly port: number;
  /** The parameters of an address that are the driver's, and so are not checked as options. */
  readonly driverParameters: readonly string[];
  read(address: Address, options: TableOptions, retryContext: RetryContext): Promise<Pages>;
}

interface Request {
  /** The name of the source or of the output. */
  readonly name: string;
  /** It is the same object for all the connectors of one run. */
  readonly topology: { readonly name: string };
  /** Where the topology's relative paths start. */
  readonly folder: string;
  readonly address: Address;
  /** What the spec has under the connector's scheme. `optionsOf` adds those of the address. */
  readonly options: object | undefined;
  readonly format: string | undefined;
  readonly database: Database;
}

export interface SourceRequest extends Request {
  readonly readOptions: ReadOptions;
  /** What the spec says to make it a table. */
  readonly table: Partial<TableKey>;
}

export interface SinkRequest extends Request {
  readonly writeOptions: Omit<EncodeOptions, 'format'>;
}

/** Names one source or output of one job on a server, as a consumer group or a writer. Servers store it. */
export function clientName({ topology, name }: Request): string {
  return `freshet-${topology.name}-${name}`;
}
