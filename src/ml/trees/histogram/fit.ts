// From a frame to the state of a model of histogram boosting.
import type { Data, Field } from 'apache-arrow';
import { column } from '../../../core/batch/batch.js';
import { type Attribute, metadataOf } from '../../../core/batch/metadata.js';
import { indicesWhere, take } from '../../../core/batch/reshape.js';
import { toText } from '../../../core/batch/to-text.js';
import { isText, typeName } from '../../../core/batch/types.js';
import { FreshetError, within } from '../../../core/errors.js';
import type { DataFrame } from '../../../frame/data-frame.js';
import { HistogramKernels, MOST_BINS } from '../../../kernels/boosting.js';
import { Random } from '../../../numeric/splitmix.js';
import { InputSchema, isVectorLike } from '../../core/kernel.js';
import { finiteNumbers, weightsOf } from '../../data/checks.js';
import { wholeColumns } from '../../data/columns.js';
import { requireRoom } from '../../data/room.js';
import { fieldsOfFrame } from '../../data/scan.js';
import { readVectors } from '../../data/vectors.js';
import { type Binning, categoriesOf, rangesOf } from './bins.js';
import { attributesOf, columnToFit, featuresOf, type InputColumn } from './inputs.js';
import type { Loss, Targets } from './losses.js';
import type { HistogramParams } from './params.js';
import { type Boosted, boostRounds, drawRows, leavesOf } from './rounds.js';

export interface HistogramState extends Boosted {
  readonly inputs: readonly InputColumn[];
  /** A categorical feature has the code and the label of each category that the trees know. */
  readonly features: readonly { name: string; codes?: readonly number[]; labels?: readonly string[] }[];
}

/** Ranges are chosen from about this many rows. */
const SAMPLE_SIZE = 50_000;
/** What the kernels' memory can be relied on to hold. */
const MOST_KERNEL_BYTES = 1.8e9;
/** The streams of random numbers that no round uses. */
const [HOLDING, SAMPLING] = [-1, 0];

/** `lossOf` checks the labels. It is told the column that they are from. */
export function fitHistogramBoosting(
  stage: { readonly params: HistogramParams },
  frame: DataFrame,
  lossOf: (targets: Targets, label: Field) => Loss,
): Promise<HistogramState> {
  const { params } = stage;
  const { name: stageName } = stage.constructor;
  return within(stageName, async () => {
    const schema = new InputSchema(await fieldsOfFrame(frame));
    const columns = params.inputCols.map((name) => columnToFit(schema, name));
    const label = schema.number(params.labelCol);
    const [weight, indicator] = [params.weightCol, params.validationIndicatorCol].map((name) =>
      name === undefined ? undefined : schema.number(name),
    );
    const read = [...new Set([...columns, label, weight, indicator].filter((one) => one !== undefined))];
    const rows = await wholeColumns(frame, read, 24 * read.length);
    const dataOf = ({ name }: Field): Data => column(rows, name);
    const { numRows } = rows;
    if (numRows === 0) throw new FreshetError('there are no rows to learn from');
    const reserve = (bytes: number): void =>
      requireRoom(frame.session, bytes, `${numRows} rows`, 'use fewer rows or features');

    const weights = weight
      ? scaled(weightsOf(dataOf(weight), weight), weight)
      : new Float64Array(numRows).fill(1);
    const { learned, held } = holdOut(
      weights,
      indicator && finiteNumbers(dataOf(indicator), indicator),
      params,
    );
    const loss = lossOf({ labels: finiteNumbers(dataOf(label), label), weights }, label);
    const sizes = columns.map((one) => (isVectorLike(one.type) ? sizeOfVectors(dataOf(one), one) : 1));
    reserve(8 * numRows * sizes.reduce((sum, size) => sum + size, 2 * loss.width));
    const features = columns.flatMap((one) => featuresOf(dataOf(one), one.name));
    const attributes = columns.flatMap((one, at) =>
      attributesOf(one, sizes[at]).map((own) => ({
        ...own,
        text: isText(one.type) ? dataOf(one) : undefined,
      })),
    );

    const sample = new Int32Array(learned.length);
    const sampled = drawRows(
      learned,
      SAMPLE_SIZE / learned.length,
      new Random(params.seed, SAMPLING),
      sample,
    );
    const binnings = features.map((values, at) =>
      attributes[at].categories === undefined
        ? rangesOf(values, sample.subarray(0, sampled), params.maxBins)
        : categoriesOf(values, learned),
    );
    for (const [at, { leftOut }] of binnings.entries())
      if (leftOut)
        frame.session.engine.warn(
          `${stageName}: "${attributes[at].name}" has more than ${MOST_BINS - 1} categories, and all but the commonest count as missing; group them, or encode them as numbers`,
        );
    const bytes = HistogramKernels.bytesFor(numRows, binnings, leavesOf(params, learned.length));
    reserve(bytes);
    if (bytes > MOST_KERNEL_BYTES)
      throw new FreshetError(
        `${numRows} rows of ${features.length} features need ${Math.ceil(bytes / 1e6)} MB for their bins, and a fit has at most ${MOST_KERNEL_BYTES / 1e6}; use fewer rows or features, or lower maxLeaves`,
      );
    return {
      ...boostRounds({ features, binnings, weights, learned, held }, loss, params),
      inputs: columns.map(({ name, type }, at) => ({ name, type: typeName(type), size: sizes[at] })),
      features: attributes.map((own, at) => described(own, binnings[at], features[at])),
    };
  });
}

function sizeOfVectors(data: Data, vectors: Field): number {
  const size = metadataOf(vectors).size ?? readVectors(data, vectors.name).size;
  if (size === 0) throw new FreshetError(`column "${vectors.name}" has no vector with any values`);
  return size;
}

/** Weights whose mean is 1, leaving out zeros, so that `regParam` means the same in any unit. */
function scaled(weights: Float64Array, { name }: Field): Float64Array {
  const count = weights.reduce((sum, weight) => sum + Number(weight > 0), 0);
  if (count === 0) throw new FreshetError(`column "${name}" gives every row the weight 0`);
  const mean = weights.reduce((sum, weight) => sum + weight / count, 0);
  return weights.map((weight) => weight / mean);
}

/** A row whose weight is 0 is in neither part. */
function holdOut(
  weights: Float64Array,
  marks: Float64Array | undefined,
  { validationIndicatorCol, validationFraction, seed }: HistogramParams,
): { learned: Int32Array; held: Int32Array } {
  const random = new Random(seed, HOLDING);
  const isHeld = marks ?? weights.map((weight) => Number(weight > 0 && random.next() < validationFraction));
  const [learned, held] = [false, true].map((wanted) =>
    indicesWhere(weights.length, (row) => weights[row] > 0 && (isHeld[row] !== 0) === wanted),
  );
  if ((marks || validationFraction > 0) && (learned.length === 0 || held.length === 0))
    throw new FreshetError(
      `${marks ? `column "${validationIndicatorCol}"` : 'validationFraction'} holds ${held.length === 0 ? 'no' : 'every'} row out for validation; there must be rows of both kinds`,
    );
  return { learned, held };
}

function described(
  { name, labels, text }: Attribute & { name: string; text?: Data },
  { codes }: Binning,
  values: Float64Array,
): HistogramState['features'][number] {
  if (!codes) return { name };
  if (!text) return { name, codes, labels: codes.map((code) => labels?.[code] ?? String(code)) };
  const examples = codes.map((code) => values.indexOf(code));
  return { name, codes, labels: toText(take(text, examples)) };
}
