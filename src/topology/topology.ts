import type { Duration } from '../core/duration.js';
import type { ReadOptions } from '../formats/read-options.js';
import type { DataFrame } from '../frame/data-frame.js';
import type { Session } from '../frame/session.js';
import type { KafkaSinkOptions, KafkaSourceOptions } from '../clients/kafka/options.js';
import type { Estimator, Transformer } from '../ml/core/stage.js';
import type { PostgresSinkOptions, PostgresSourceOptions } from '../clients/postgres/options.js';
import type { TableOptions } from '../core/remote-table.js';
import type { Sink } from '../sinks/custom/custom-sink.js';
import type { Source } from '../sources/custom/custom-source.js';
import type { FileSinkOptions } from '../sinks/file/file-sink.js';
import type { LearnSpec } from './learning.js';

/** Where a stream comes from, how it is read, and how its time is told. */
export interface SourceSpec extends Omit<ReadOptions, 'format'> {
  /** A file, a folder or a glob; `kafka://HOST:PORT/TOPIC`; `postgres://HOST:PORT/DATABASE`; or a source of your own, which needs a `schema`. */
  from: string | Source;
  /** Kafka's messages are JSON by default, and only they can be `'bytes'`. */
  format?: ReadOptions['format'] | 'bytes' | 'debezium';
  /** Used only while `from` is a Kafka address. */
  kafka?: KafkaSourceOptions;
  /** Used only while `from` is a Postgres address. */
  postgres?: PostgresSourceOptions;
  /** Makes it a table: a row replaces the earlier one with the same values here, and a tombstone deletes it. */
  key?: string | readonly string[];
  /** The column that decides which of a key's rows is the later. By default their order does. */
  version?: string;
  /** Columns computed by SQL, in order. The event time can be one. */
  computed?: Readonly<Record<string, string>>;
  /** The column that says when each row happened. Windows, joins and delayed labels need it. */
  eventTime?: string;
  /** How far a row may lie behind the latest one before it. The default is none. */
  lateness?: Duration;
  /** Live, a source that is caught up and silent for this long holds nothing back. */
  idleAfter?: Duration;
  /**
   * What event time does while every source is idle. With `'advance'` it follows the wall clock from where it stood, so a day's window
   * stays open for the day. With `'close'`, the default, every window that has ended by the wall clock closes at once.
   */
  whenIdle?: 'advance' | 'close';
  /** A lone row this far ahead of the rest does not move the watermark. The default is 7 days. */
  maxJump?: Duration;
  /** Reads what the source holds at the start in order of event time. */
  sort?: boolean;
}

/** Where a bounded table comes from, and how it is read. */
export interface TableSpec extends ReadOptions {
  /** A file, a folder or a glob; or `postgres://HOST:PORT/DATABASE` or `mysql://HOST:PORT/DATABASE`. */
  from: string;
  /** Used only while `from` is a Postgres address. */
  postgres?: TableOptions;
  /** Used only while `from` is a MySQL address. */
  mysql?: TableOptions;
  /** Live, how often to read the table again, or to look whether its files have changed. By default it is read once. */
  refresh?: Duration;
}

/** Where an output goes, and in what form. */
export interface SinkSpec extends Omit<FileSinkOptions, 'format'> {
  /** A file, a folder (end it with a slash), a Kafka or Postgres address, `'console'`, `'none'`, or a sink of your own. */
  to: string | Sink;
  /** Kafka's messages are JSON by default, and only they can be `'bytes'`. */
  format?: FileSinkOptions['format'] | 'bytes' | 'debezium';
  /** Used only while `to` is a Kafka address. */
  kafka?: KafkaSinkOptions;
  /** Used only while `to` is a Postgres address. */
  postgres?: PostgresSinkOptions;
  /** Makes the sink a model: when a replay ends, this is fitted on the output and saved to the file `to`. */
  fit?: Estimator;
}

/** A panel of the dashboard. In a `line` or a `bar`, the query's first column is the x axis, and each other is a series. */
export interface PanelSpec {
  /** The panel's heading. */
  title: string;
  /** How the query's rows are drawn. */
  kind: 'line' | 'bar' | 'number' | 'table';
  /** SQL over the live tables. */
  query: string;
}

export type ParamValue = string | number | boolean;

/** A job: its inputs, the outputs that are computed from them, and where those go. */
export interface Topology<
  Input extends string = string,
  Params extends Record<string, ParamValue> = Record<string, ParamValue>,
> {
  /** Names the job, and by default its checkpoint. */
  name: string;
  /** Settings with their defaults. Queries read them as `$name`, and `--param` overrides them. */
  params?: Params;
  /** The streams that it reads, by name. A string is short for `{ from }`. */
  sources: { readonly [Name in Input]?: string | SourceSpec };
  /** Bounded tables to look things up in. */
  tables?: { readonly [Name in Input]?: string | TableSpec };
  /** The files of saved models. A query scores with `FROM predict(model, table)`, and `build` finds them in `models`. */
  models?: Readonly<Record<string, string | { from: string }>>;
  /** Outputs in SQL, or `learn` steps as data. Each can read the sources, the tables and the queries before it. */
  queries?: { readonly [Name in Input]?: string | LearnSpec };
  /** Outputs in code, from the sources, tables and queries. It must be a pure function. */
  build?(
    inputs: Readonly<Record<Input, DataFrame>>,
    context: { params: Readonly<Params>; session: Session; models: Readonly<Record<string, Transformer>> },
  ): Readonly<Record<string, DataFrame>>;
  /** Where outputs go, by name. `rejected` can be given a sink like any other. */
  sinks?: Readonly<Record<string, string | Sink | SinkSpec>>;
  /** How many of its latest rows each output's live table holds: one number, or one by name. The default is 10,000. */
  retain?: number | Readonly<Record<string, number>>;
  /** What the dashboard opens on. */
  panels?: readonly PanelSpec[];
}

/** A topology that has been checked, with every short form written out. */
export interface CheckedTopology {
  name: string;
  params: Record<string, ParamValue>;
  sources: Record<string, SourceSpec>;
  tables: Record<string, TableSpec>;
  models: Record<string, { from: string }>;
  queries: Record<string, string | LearnSpec>;
  build?: Topology['build'];
  sinks: Record<string, SinkSpec>;
  retain?: Topology['retain'];
  panels: PanelSpec[];
}
