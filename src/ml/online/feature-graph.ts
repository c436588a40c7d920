import type { Data, Field, RecordBatch } from 'apache-arrow';
import { column } from '../../core/batch/batch.js';
import { nullableColumn } from '../../core/batch/numbers.js';
import { FreshetError } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import type { HashedColumn } from '../../core/learner.js';
import type { Features } from '../../core/logistic-run.js';
import { once } from '../../core/once.js';
import { hashFeatures } from '../../kernels/hashed-features.js';
import { findNamed, foldCase, namesOf } from '../../core/names.js';
import { type PagedArrays, withPrefix } from '../../core/paged-array.js';
import { typeName } from '../../core/batch/types.js';
import { sortEntries, type SparseRows } from '../../numeric/csr.js';
import { asStage, InputSchema, isNumberLike, type Kernel, KernelChain } from '../core/kernel.js';
import { type PipelineStage, Transformer } from '../core/stage.js';
import { sparseColumn } from '../data/vectors.js';
import { FeatureHasher } from '../features/feature-hasher.js';
import { VectorAssembler } from '../features/vector-assembler.js';
import {
  categoryColumn,
  entriesOf,
  type FixedColumn,
  layoutOf,
  runFitted,
  valueColumn,
} from './fixed-columns.js';
import { LARGEST_VALUE, RowVector } from './row-vector.js';
import { type Columns, OnlineTransformer, type Step } from './stage.js';

/** How a stage's column comes to be. One that depends on an online stage is made row by row. */
type Origin = { stage: PipelineStage; isFixed: boolean } & (
  { kernel: Kernel } | { build(columns: Columns): Step }
);

/** The features of one batch. */
export interface BoundFeatures {
  /** The rows, with the columns that the fitted stages add. */
  rows: RecordBatch;
  faults: Map<number, string>;
  /** Set if there is one vector, which no online stage has a hand in. */
  whole?: Features;
  /** Sets every vector to that of a row. With a `label`, the online stages learn from the row too. */
  visit(row: number, label?: number): void;
}

export interface OnlineFeatures {
  /** The columns that are read. */
  inputs: Field[];
  hashedCols: HashedColumn[];
  meaning: string;
  arrays: PagedArrays;
  bind(rows: RecordBatch): BoundFeatures;
}

interface SharedWork {
  readonly rows: RecordBatch;
  readonly faults: Map<number, string>;
  readonly columns: readonly Features[];
  /** They are hashed only if the rows are visited one at a time. */
  entries(): readonly SparseRows[];
}

/** Candidates that begin with the same stages share their work on a batch. */
const shared = new WeakMap<RecordBatch, Map<string, SharedWork>>();

/** The stages before an online learner. Only those that a wanted column depends on are run. */
export class FeatureGraph implements Columns {
  readonly schema: InputSchema;
  private readonly origins = new Map<string, Origin>();
  private readonly vectors = new Map<string, RowVector>();
  private readonly fixed: FixedColumn[] = [];
  /** Each after those that it reads. */
  private readonly steps: Step[] = [];
  /** The columns that have been asked for, in order. */
  private readonly asked: string[] = [];
  /** Fixed columns that a row-by-row kernel takes as they are. */
  private readonly alsoRead: string[] = [];
  private current = { rows: undefined as unknown as RecordBatch, row: 0 };

  constructor(
    stages: readonly PipelineStage[],
    private readonly input: readonly Field[],
  ) {
    this.schema = new InputSchema(input, true);
    for (const stage of stages) asStage(stage, () => this.declare(stage));
  }

  vector(name: string): RowVector {
    const field = this.schema.any(name);
    return this.once('vector', field, () => {
      const origin = this.origins.get(foldCase(field.name));
      if (origin && 'build' in origin) return this.added(asStage(origin.stage, () => origin.build(this)));
      if (origin?.stage instanceof VectorAssembler)
        return this.added(assembling(namesOf(origin.kernel.inputs).map((input) => this.vector(input))));
      if (origin && !origin.isFixed) return this.added(this.rowByRow(origin.kernel, field));
      const fixed =
        origin?.stage instanceof FeatureHasher
          ? hashedColumn(origin.stage, origin.kernel)
          : valueColumn(field);
      return this.fixed[this.fixed.push(fixed) - 1].view;
    });
  }

  category(name: string): RowVector {
    const field = this.schema.any(name);
    if (!this.isFixed(field)) return this.vector(name);
    return this.once('category', field, () => this.fixed[this.fixed.push(categoryColumn(field)) - 1].view);
  }

  /** Call it once every wanted column has been asked for. */
  finish(): OnlineFeatures {
    const { fixed, steps, input } = this;
    const reads = [...fixed.flatMap((own) => own.reads), ...this.alsoRead];
    const fitted = [
      ...new Set(
        [...this.origins.values()].filter(({ isFixed }) => isFixed).map(({ stage }) => stage as Transformer),
      ),
    ];
    const chain = KernelChain.bind(fitted, input, true).narrowedTo(reads);
    const inputs = input.filter(({ name }) => reads.includes(name) || findNamed(chain.inputs, name));
    const meaning = fingerprint(
      [...this.vectors.keys()],
      inputs.map(({ name, type }) => [name, typeName(type)]).sort(),
      [...this.asked, ...namesOf(chain.outputs)].map((name) => {
        const stage = this.origins.get(foldCase(name))?.stage as
          (PipelineStage & { state?: unknown }) | undefined;
        return stage && [stage.constructor.name, stage.params, stage.state];
      }),
    );
    return {
      inputs,
      hashedCols: fixed
        .flatMap(({ hashed = [] }) => hashed)
        .filter(({ name }) => !this.origins.has(foldCase(name))),
      meaning,
      arrays: Object.assign(
        {},
        ...steps.map(({ arrays = {} }, at) => withPrefix(`stage${at}`, arrays)),
      ) as PagedArrays,
      bind: (given) => {
        const known = shared.get(given) ?? shared.set(given, new Map()).get(given)!;
        if (!known.has(meaning)) {
          const faults = new Map<number, string>();
          const rows = runFitted(chain, given, faults);
          const columns = fixed.map((own) => own.read(rows));
          const entries = once(() => columns.map((own) => ('starts' in own ? own : hashFeatures(own))));
          known.set(meaning, { rows, faults, columns, entries });
        }
        const { rows, faults, columns, entries } = known.get(meaning)!;
        this.current.rows = rows;
        const views = fixed.map(({ view }) => view);
        let starts: Int32Array[] | undefined;
        const begin = (): Int32Array[] =>
          entries().map(({ starts: own, indices, values }, at) => {
            Object.assign(views[at], { indices, values });
            return own;
          });
        return {
          rows,
          faults,
          whole: steps.length === 0 && columns.length === 1 ? columns[0] : undefined,
          visit: (row, label) => this.visit(views, (starts ??= begin()), row, label),
        };
      },
    };
  }

  private visit(
    views: readonly RowVector[],
    starts: readonly Int32Array[],
    row: number,
    label: number | undefined,
  ): void {
    const { steps } = this;
    for (let at = 0; at < views.length; at++) {
      views[at].from = starts[at][row];
      views[at].to = starts[at][row + 1];
    }
    this.current.row = row;
    for (let at = 0; at < steps.length; at++) {
      const step = steps[at];
      if (label !== undefined && step.learn) step.learn(label);
      else step.transform();
    }
  }

  private declare(stage: PipelineStage): void {
    const { schema, origins } = this;
    const add = (field: Field, origin: Origin): void => {
      schema.add(field);
      origins.set(foldCase(field.name), origin);
    };
    if (stage instanceof OnlineTransformer) {
      for (const { field, build } of stage.plan(schema)) add(field, { stage, isFixed: false, build });
    } else if (stage instanceof Transformer && stage.isKernel) {
      const kernel = stage.bind!(schema);
      const isFixed = kernel.inputs.every((field) => this.isFixed(field));
      for (const field of kernel.outputs) add(field, { stage, isFixed, kernel });
    } else if (stage instanceof Transformer) {
      throw new FreshetError(
        'it works on whole frames, so it cannot be in a pipeline that learns; apply it to the stream before learn',
      );
    } else {
      throw new FreshetError(
        'only the last stage can be a learner, and an estimator must be fitted first; use its model, or its online form',
      );
    }
  }

  private isFixed({ name }: Field): boolean {
    return this.origins.get(foldCase(name))?.isFixed ?? true;
  }

  private once(use: string, { name }: Field, make: () => RowVector): RowVector {
    const key = `${use}:${name}`;
    if (!this.vectors.has(key)) {
      this.vectors.set(key, make());
      this.asked.push(name);
    }
    return this.vectors.get(key)!;
  }

  private added(step: Step): RowVector {
    this.steps.push(step);
    return step.output;
  }

  /** A fitted stage that follows an online one is run on batches of one row. What it refuses is missing. */
  private rowByRow(kernel: Kernel, field: Field): Step {
    const output = new RowVector(layoutOf(field));
    const readers = kernel.inputs.map((input): (() => Data) => {
      if (this.isFixed(input)) {
        this.alsoRead.push(input.name);
        return () => column(this.current.rows, input.name).slice(this.current.row, 1);
      }
      const vector = this.vector(input.name);
      return isNumberLike(input.type)
        ? () => nullableColumn(Float64Array.of(vector.value))
        : () => vectorData(vector);
    });
    return {
      output,
      transform() {
        output.to = 0;
        try {
          const made = kernel.compute(
            readers.map((read) => read()),
            1,
          )[kernel.outputs.indexOf(field)];
          const { starts, indices, values } = entriesOf(made, field.name, output);
          for (let at = starts[0]; at < starts[1]; at++) output.push(indices[at], values[at]);
        } catch (error) {
          if (!(error instanceof FreshetError)) throw error;
        }
      },
    };
  }
}

function vectorData({ size, indices, values, from, to }: RowVector): Data {
  const entries = {
    starts: Int32Array.of(0, to - from),
    indices: indices.slice(from, to),
    values: values.slice(from, to),
  };
  return sparseColumn({ count: 1, size, ...sortEntries(entries) });
}

/** The hasher's entries are taken as it makes them, which spares sorting them into a column and reading that. */
function hashedColumn(hasher: FeatureHasher, { inputs }: Kernel): FixedColumn {
  const size = hasher.params.numFeatures;
  const columnsOf = hasher.over(inputs);
  return {
    view: new RowVector({ size, quantities: new Uint8Array(size), mostEntries: inputs.length }),
    reads: namesOf(inputs),
    hashed: hasher.categoriesOf(inputs),
    read: (rows) => ({ ...columnsOf(rows), largest: LARGEST_VALUE }),
  };
}

function assembling(parts: readonly RowVector[]): Step {
  const quantities = new Uint8Array(Buffer.concat(parts.map((part) => part.quantities)));
  const mostEntries = parts.reduce((sum, part) => sum + part.mostEntries, 0);
  const output = new RowVector({ size: quantities.length, quantities, mostEntries });
  return {
    output,
    transform() {
      const { indices, values } = output;
      let end = 0;
      for (let p = 0, first = 0; p < parts.length; first += parts[p++].size) {
        const part = parts[p];
        for (let at = part.from; at < part.to; at++) {
          indices[end] = first + part.indices[at];
          values[end++] = part.values[at];
        }
      }
      output.to = end;
    },
  };
}
