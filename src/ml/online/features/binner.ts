import * as z from 'zod';
import { annotatedField } from '../../../core/batch/metadata.js';
import { VECTOR } from '../../../core/batch/types.js';
import { PagedArray } from '../../../core/paged-array.js';
import { Reservoir } from '../../../numeric/reservoir.js';
import type { InputSchema } from '../../core/kernel.js';
import { columnName, inputCols } from '../../core/shared-params.js';
import { RowVector } from '../row-vector.js';
import { OnlineTransformer, type Step } from '../stage.js';

const shape = z.strictObject({
  inputCols: inputCols.describe('columns of numbers'),
  outputCol: columnName.default('features').describe('the output column'),
  numBins: z
    .int()
    .min(2)
    .max(128)
    .default(16)
    .describe('the bins of each column, beside one for missing values'),
});

/** The parameters of `OnlineBinner`. Its `explainParams()` describes each. */
export type OnlineBinnerParams = z.input<typeof shape>;

/** A column's edges are first cut at this many values, and again whenever that count has grown by `GROWTH`. */
const [FIRST_CUT, GROWTH] = [16, 1.1];
/** Where a column's numbers lie: the count at which its edges were last cut, and then the edges. */
const [CUT_AT, EDGES] = [0, 1];

/**
 * Turns numbers into one vector, with a 1 at each column's bin, so that a linear model can give each range its own weight.
 * The edges are quantiles of a sample of the values so far. They are cut ever more rarely, so the weights keep their meaning.
 */
export class OnlineBinner extends OnlineTransformer<z.output<typeof shape>> {
  constructor(params: OnlineBinnerParams) {
    super(params, shape);
  }

  /** @internal */
  plan(schema: InputSchema): ReturnType<OnlineTransformer['plan']> {
    const { outputCol, numBins } = this.params;
    const names = this.params.inputCols.map((input) => schema.number(input).name);
    const features = names.flatMap((name) =>
      Array.from({ length: numBins + 1 }, (_, bin) => ({
        name: bin < numBins ? `${name} bin ${bin}` : `${name} missing`,
        categories: 2,
      })),
    );
    return [
      {
        field: annotatedField(outputCol, VECTOR, { size: features.length, features }),
        build: (columns) =>
          binning(
            names.map((name) => columns.vector(name)),
            numBins,
          ),
      },
    ];
  }
}

function binning(inputs: readonly RowVector[], bins: number): Step {
  const size = inputs.length * (bins + 1);
  const output = new RowVector({ size, quantities: new Uint8Array(size), mostEntries: inputs.length });
  const [edges, samples] = [bins, Reservoir.LENGTH].map((length) => new PagedArray(inputs.length * length));
  const reservoirs = inputs.map((_, c) => new Reservoir(samples, c * Reservoir.LENGTH));
  // Bins hold fewer rows towards both ends, where the effect of a skewed feature changes most.
  const shares = Array.from({ length: bins - 1 }, (_, at) => (1 - Math.cos((Math.PI * (at + 1)) / bins)) / 2);
  const transform = (): void => {
    const { values } = edges;
    output.to = 0;
    for (let c = 0; c < inputs.length; c++) {
      const { value } = inputs[c];
      if (Number.isNaN(value)) output.push(c * (bins + 1) + bins, 1);
      else if (values[c * bins + CUT_AT] > 0) {
        let bin = 0;
        while (bin < bins - 1 && value > values[c * bins + EDGES + bin]) bin++;
        output.push(c * (bins + 1) + bin, 1);
      }
    }
  };
  return {
    output,
    arrays: { edges, samples },
    transform,
    learn() {
      for (let c = 0; c < inputs.length; c++) {
        const [{ value }, reservoir] = [inputs[c], reservoirs[c]];
        if (Number.isNaN(value)) continue;
        reservoir.add(value);
        if (reservoir.count < Math.max(FIRST_CUT, GROWTH * edges.values[c * bins + CUT_AT])) continue;
        edges.set(c * bins + CUT_AT, reservoir.count);
        reservoir.quantiles(shares).forEach((edge, at) => edges.set(c * bins + EDGES + at, edge));
      }
      transform();
    },
  };
}
