import type { Field } from 'apache-arrow';
import * as z from 'zod';
import { batchFrom, column } from '../../core/batch/batch.js';
import { nullableColumn, toDoubles } from '../../core/batch/numbers.js';
import { CLASS_NAMES, classColumn, withClassNames } from '../../core/class-names.js';
import { FreshetError } from '../../core/errors.js';
import { fingerprint } from '../../core/json.js';
import { type Learner, newAnswers, scoreFields } from '../../core/learner.js';
import { namesOf, requireNamed, sameName } from '../../core/names.js';
import { assignSnapshot, type Snapshot, withPrefix } from '../../core/paged-array.js';
import { field, parseType, typeName } from '../../core/batch/types.js';
import { Vector } from '../../core/vector.js';
import { asStage, type InputSchema, type Kernel } from '../core/kernel.js';
import { RowScorer, type TypedName } from '../core/row-scorer.js';
import { stageText } from '../core/saving.js';
import { columnsNamedIn, Model, type PipelineStage, Transformer } from '../core/stage.js';
import { FeatureGraph } from './feature-graph.js';
import { namerOf } from './feature-names.js';
import { OnlineReadout } from './readout.js';
import { LARGEST_VALUE } from './row-vector.js';
import { type OnlineFacts, OnlineLearner } from './stage.js';

const modelShape = z.strictObject({ stages: z.array(z.unknown()).describe('the stages, in order') });

interface State {
  /** The columns that it reads, and those that are named by a stage whose output nothing uses. */
  readonly inputs: readonly TypedName[];
  readonly unread: readonly TypedName[];
  /** The labels that it had learned from. */
  readonly version: number;
  readonly arrays: Snapshot;
}

function fieldsOf(columns: readonly TypedName[]): Field[] {
  return columns.map(({ name, type }) => field(name, parseType(type)));
}

function leavesOf(stages: readonly PipelineStage[]): PipelineStage[] {
  return stages.flatMap((stage) => (stage instanceof Transformer ? stage.leaves() : stage));
}

/** The learner of some stages. A learner that stands alone takes the stages that make its features from `warmStart`. */
export function learnerOf(
  given: readonly PipelineStage[],
  input: readonly Field[],
  warmStart?: object,
): Learner & { describe(): OnlineFacts } {
  const last = given.at(-1);
  if (!(last instanceof OnlineLearner))
    throw new FreshetError(
      'the pipeline must make features and then end in one online learner, such as OnlineLogisticRegression',
    );
  if (warmStart !== undefined && !(warmStart instanceof Transformer))
    throw new FreshetError('warmStart: expected a fitted or a saved model');
  const earlier = warmStart instanceof OnlinePipelineModel ? warmStart.stages : warmStart?.leaves();
  const stages = leavesOf(given.length === 1 && earlier ? earlier.slice(0, -1) : given.slice(0, -1));

  const { featuresCol, labelCol, weightCol } = (last as OnlineLearner).params;
  const graph = new FeatureGraph(stages, input);
  const x = graph.vector(asStage(last, () => graph.schema.vector(featuresCol)).name);
  const model = last.modelOver(x);
  const features = graph.finish();
  const weights =
    weightCol === undefined
      ? undefined
      : asStage(last, () => graph.schema.number(requireNamed(input, weightCol).name)).name;
  const featureCols = namesOf(features.inputs);
  const inputCols = [...new Set([...featureCols, ...(weights ? [weights] : [])])];
  const arrays = { ...features.arrays, ...withPrefix('learner', model.arrays) };
  const meaning = fingerprint(last.constructor.name, last.structure, features.meaning);
  const named = stages.flatMap((stage) => stage.columnsUsed() ?? columnsNamedIn(stage));
  const typed = input.map(({ name, type }) => ({ name, type: typeName(type) }));
  const inputs = typed.filter(({ name }) => featureCols.includes(name));
  const unread = typed.filter(
    (own) => !inputs.includes(own) && named.some((name) => sameName(name, own.name)),
  );
  return {
    ...{ task: last.task, needsTime: last.needsTime, inputCols, featureCols, labelCol, meaning, arrays },
    hashedCols: features.hashedCols,
    readout: () => new OnlineReadout(features, x, model, namerOf(featuresCol, stages, graph.schema.fields)),
    describe: () => model.describe?.() ?? {},
    warmUp() {
      if (warmStart instanceof OnlinePipelineModel) {
        if (warmStart.learner().meaning !== meaning)
          throw last.error(
            'warmStart has other stages, columns or settings, so its numbers would mean something else here',
          );
        assignSnapshot(arrays, warmStart.learned.arrays);
      } else if (earlier && !model.adopt?.(earlier.at(-1) as Transformer)) {
        throw last.error(
          `it cannot begin from a ${earlier.at(-1)?.constructor.name}; use a batch model of its own kind, or a saved online one`,
        );
      }
    },
    definition() {
      // A saved model only scores, so it has no use for the rows' weights.
      const saved = [...stages, weightCol === undefined ? last : last.copy({ weightCol: undefined })];
      try {
        return stageText(
          new OnlinePipelineModel({ stages: saved }, { inputs, unread, version: 0, arrays: {} }),
        );
      } catch (error) {
        if (error instanceof FreshetError) return undefined;
        throw error;
      }
    },
    bind(rows) {
      const { visit, whole, faults: unfit } = features.bind(rows);
      const faults = new Map(unfit);
      const own = weights === undefined ? undefined : toDoubles(column(rows, weights));
      own?.forEach(
        (weight, row) =>
          (weight >= 0 && weight < Math.sqrt(LARGEST_VALUE)) ||
          faults.set(row, `its weight must be 0 or more, and is ${weight}`),
      );
      return {
        faults,
        logistic: whole && model.logistic && !own ? { model: model.logistic(), features: whole } : undefined,
        score(row, into) {
          visit(row);
          model.score(row, into);
        },
        learn(row, label, time) {
          const weight = own === undefined ? 1 : own[row];
          if (!(weight > 0)) return;
          visit(row, label);
          model.learn(label, weight, time);
        },
      };
    },
  };
}

/**
 * A pipeline as `learn` had taught it at one version: what `freshet models export` and `freshet tune` save. It adds `prediction`
 * and `score`, and learns no more, unless it is given to `learn` as `warmStart`.
 */
export class OnlinePipelineModel extends Model<{ stages: readonly PipelineStage[] }, State> {
  /** @internal */
  constructor(params: object, state: State) {
    super(params, state, modelShape);
  }

  /** Its stages, in the order in which they run. */
  get stages(): readonly PipelineStage[] {
    return this.params.stages;
  }

  /** The number of labels that it has learned from. */
  get version(): number {
    return this.state.version;
  }

  /** A linear learner's weights, feature after feature. With the `'normalized'` and `'auto'` optimizers, they are those of the scaled features. */
  get coefficients(): Vector {
    return Vector.dense(this.fact('coefficients'));
  }

  /** A linear learner's intercept, or with more than two classes one for each. */
  get interceptVector(): Vector {
    return Vector.dense(this.fact('intercepts'));
  }

  /** The names of its classes, in the order of their numbers, if its labels were text. */
  get classes(): string[] | undefined {
    return this.learner().classNames?.names;
  }

  /** The centres of `StreamingKMeans`. */
  clusterCenters(): number[][] {
    return this.fact('centers');
  }

  override toString(): string {
    return [
      `OnlinePipelineModel at version ${this.version}`,
      ...this.stages.map((stage) => `  ${stage}`),
    ].join('\n');
  }

  /** @internal */
  override columnsUsed(): string[] {
    return [...this.state.inputs.map(({ name }) => name), 'prediction', 'score'];
  }

  /** @internal */
  override rowScorer(): RowScorer {
    return new RowScorer([this], this.state.inputs);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const inputs = this.state.inputs.map(({ name }) => schema.any(name));
    const learner = this.learner(inputs);
    const classes = learner.classNames?.names;
    return {
      inputs,
      outputs: scoreFields(classes !== undefined).slice(0, 2),
      compute(columns, length) {
        const { faults, score } = learner.bind(batchFrom(inputs, columns, length));
        for (const problem of faults.values()) throw new FreshetError(problem);
        const answers = newAnswers(length);
        for (let row = 0; row < length; row++) score(row, answers);
        return [classColumn(answers.predictions, classes), nullableColumn(answers.scores)];
      },
    };
  }

  /** @internal */
  learner(input = fieldsOf(this.state.inputs)): ReturnType<typeof learnerOf> {
    const plain = learnerOf(this.stages, [...input, ...fieldsOf(this.state.unread)]);
    const learner = this.state.arrays[CLASS_NAMES]?.length > 0 ? withClassNames(plain, []) : plain;
    assignSnapshot(learner.arrays, this.state.arrays);
    return learner;
  }

  private fact<Name extends keyof OnlineFacts>(name: Name): NonNullable<OnlineFacts[Name]> {
    const fact = this.learner().describe()[name];
    if (!fact) throw this.error(`its learner, ${this.stages.at(-1)!.constructor.name}, has no ${name}`);
    return fact;
  }
}
