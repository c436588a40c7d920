import * as z from 'zod';
import { doubleColumn, toDoubles } from '../../core/batch/numbers.js';
import { within } from '../../core/errors.js';
import { annotatedField } from '../../core/batch/metadata.js';
import { DOUBLE } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import type { KernelStage } from '../core/kernel.js';
import { withKernels } from '../core/kernel-step.js';
import { ClassificationModel } from '../core/prediction-model.js';
import { classifierFields } from '../core/shared-params.js';
import { sparkOnly } from '../core/param-use.js';
import { columnsNamedIn, Estimator } from '../core/stage.js';
import { hold } from '../data/scan.js';
import { withTrainingSet } from '../data/training-set.js';
import type { VectorRows } from '../data/vectors.js';

const EXPECTED = 'expected a classifier, such as new LinearSVC()';

const shape = z.strictObject({
  ...classifierFields,
  classifier: z
    .custom<Estimator<ClassificationModel>>(
      (value) => value instanceof Estimator && 'rawPredictionCol' in value.params,
      EXPECTED,
    )
    .describe('what tells one class from the rest'),
  parallelism: sparkOnly(z.int().min(1).default(1)),
});

/** The parameters of `OneVsRest`. Its `explainParams()` describes each. */
export type OneVsRestParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

interface State {
  readonly models: readonly ClassificationModel[];
}

/** Many classes from a classifier of two. It is fitted to tell each class from the rest, and the highest raw score wins. */
export class OneVsRest extends Estimator<OneVsRestModel, Settled> {
  constructor(params: OneVsRestParams) {
    super(params, shape);
    const { classifier, weightCol } = this.params;
    if (classifier.hasParam('inputCols'))
      throw this.error(`a ${classifier.constructor.name} tells many classes apart itself; fit it directly`);
    if (weightCol && !classifier.hasParam('weightCol'))
      throw this.error(`a ${classifier.constructor.name} takes no weights; leave weightCol out`);
  }

  /** @internal */
  protected override unusedParams(): string[] {
    const { classifier } = this.params;
    const [own, inner] = [this.params, classifier.params] as Record<string, unknown>[];
    const replaced = [
      'featuresCol',
      'labelCol',
      'predictionCol',
      'rawPredictionCol',
      ...(own.weightCol ? ['weightCol'] : []),
    ];
    return [
      ...super.unusedParams(),
      ...replaced
        .filter((name) => classifier.isSet(name) && inner[name] !== own[name])
        .map((name) => `the classifier's ${name} has no effect; set it on OneVsRest`),
      ...['threshold', 'thresholds', 'probabilityCol']
        .filter((name) => classifier.isSet(name))
        .map((name) => `the classifier's ${name} has no effect, since only its raw scores are used`),
    ];
  }

  /** @internal */
  override columnsUsed(): string[] | undefined {
    const inner = this.params.classifier.columnsUsed();
    return inner && [...columnsNamedIn(this), ...inner];
  }

  /** @internal */
  protected override async train(frame: DataFrame): Promise<OneVsRestModel> {
    const { classifier, featuresCol, labelCol, weightCol } = this.params;
    const rows = await hold(frame, this.columnsUsed());
    const count = await withTrainingSet(
      this,
      rows,
      { classes: true, spills: true },
      (data) => data.numClasses,
    );
    const models: ClassificationModel[] = [];
    for (let label = 0; label < Math.max(2, count); label++) {
      const name = `${labelCol} = ${label}`;
      const own = classifier.copy({ featuresCol, labelCol: name, ...(weightCol && { weightCol }) });
      const model = await within(this.constructor.name, () =>
        own.fit(withKernels(rows, [marker(labelCol, label, name)])),
      );
      if (!(model instanceof ClassificationModel)) throw this.error(`classifier: ${EXPECTED}`);
      models.push(model);
    }
    return new OneVsRestModel(this.params, { models });
  }
}

/** Adds a column that is 1 in the rows of one class, and 0 in the rest. */
function marker(labelCol: string, label: number, name: string): KernelStage {
  return {
    bind: (input) => ({
      inputs: [input.number(labelCol)],
      outputs: [annotatedField(name, DOUBLE, { categories: 2 })],
      compute: ([labels]) => [doubleColumn(toDoubles(labels).map((own) => Number(own === label)))],
    }),
  };
}

/** A binary model for each class. It predicts the class whose model is surest. */
export class OneVsRestModel extends ClassificationModel<Settled, State> {
  /** The number of classes. Labels run from 0 to one less than this. */
  readonly numClasses = this.state.models.length;
  /** The size of the vectors that it takes. */
  readonly numFeatures = this.state.models[0].numFeatures;

  /** @internal */
  constructor(params: OneVsRestParams, state: State) {
    super(params, state, shape);
  }

  /** For each class, the model that tells it from the rest. */
  get models(): ClassificationModel[] {
    return [...this.state.models];
  }

  /** @internal */
  rawScores(rows: VectorRows): Float64Array {
    const { numClasses } = this;
    const scores = new Float64Array(rows.count * numClasses);
    this.state.models.forEach((model, label) => {
      const own = model.rawScores(rows);
      for (let row = 0; row < rows.count; row++)
        scores[row * numClasses + label] = own[row * model.numClasses + 1];
    });
    return scores;
  }
}
