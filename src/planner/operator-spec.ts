// What each step of the physical plan does. It is plain data: SQL is text, and the user's functions are numbers in the plan's table.
import type { Field } from 'apache-arrow';
import type { Row } from '../core/batch/batch.js';
import type { Learner, ReportName } from '../core/learner.js';
import type { AggregateSetup } from '../operators/aggregate/aggregate.js';
import type { ChangelogSetup } from '../operators/changes/changelog.js';
import type { KeyedTableSetup } from '../operators/changes/keyed-table.js';
import type { TopNSetup } from '../operators/changes/top-n.js';
import type { DeduplicateSetup } from '../operators/deduplicate.js';
import type { AsOfSetup } from '../operators/join/as-of-join.js';
import type { IntervalSetup } from '../operators/join/interval-join.js';
import type { RegularJoinSetup } from '../operators/join/regular-join.js';
import type { LabelledSetup } from '../operators/learn/labelled.js';
import type { LearnSetup } from '../operators/learn/learn.js';
import type { LookupFunction } from '../operators/lookup.js';
import type { BatchOperator } from '../operators/pipe.js';
import type { ProcessFunctions, ProcessSetup } from '../operators/process.js';
import type { RememberingSetup } from '../operators/remembering-stage.js';
import type { RollingSetup } from '../operators/rolling/rolling.js';
import type { StageSetup } from '../operators/stage.js';

declare const target: unique symbol;

/** The place of a `T` in a `FunctionTable`. */
export type FunctionRef<T> = number & { readonly [target]: T };

/** The user's functions and models that a plan refers to. They cannot leave the main thread. */
export class FunctionTable {
  private readonly entries: unknown[] = [];

  add<T>(entry: T): FunctionRef<T> {
    return (this.entries.push(entry) - 1) as FunctionRef<T>;
  }

  get<T>(ref: FunctionRef<T>): T {
    return this.entries[ref] as T;
  }
}

export interface LearnOperatorSpec extends Omit<LearnSetup, 'candidates'> {
  candidates: readonly { name: string; create: FunctionRef<() => Learner> }[];
  /** The reports that later steps read. */
  reports: ReportName[];
}

export type OperatorSpec =
  | ({ kind: 'stage' } & StageSetup)
  | ({ kind: 'rememberingStage' } & RememberingSetup)
  | ({ kind: 'aggregate' } & AggregateSetup)
  | { kind: 'union'; updating: boolean }
  | ({ kind: 'deduplicate' } & DeduplicateSetup)
  | ({ kind: 'regularJoin' } & RegularJoinSetup)
  | ({ kind: 'topN' } & TopNSetup)
  | ({ kind: 'keyedTable' } & KeyedTableSetup)
  | { kind: 'expire'; ttl: number }
  | ({ kind: 'changelog' } & ChangelogSetup)
  | { kind: 'processingTime' }
  | ({ kind: 'asOfJoin' } & AsOfSetup)
  | ({ kind: 'intervalJoin' } & Omit<IntervalSetup, 'wanted'>)
  | ({ kind: 'rolling' } & RollingSetup)
  | { kind: 'wholeWindows'; lag: number }
  | ({ kind: 'learn' } & LearnOperatorSpec)
  | ({ kind: 'labelled' } & LabelledSetup)
  /** `of` is the name of the model's state. */
  | { kind: 'report'; name: string; of: string; report: ReportName }
  | ({ kind: 'process'; functions: FunctionRef<ProcessFunctions<unknown, Row>> } & Omit<
      ProcessSetup,
      'onRow' | 'onTimer'
    >)
  | {
      kind: 'lookup';
      name: string;
      fn: FunctionRef<LookupFunction>;
      added: readonly Field[];
      concurrency: number;
    }
  | { kind: 'pipe'; operator: FunctionRef<BatchOperator> };
