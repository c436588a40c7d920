import type { Data, DataType, Field, RecordBatch } from 'apache-arrow';
import * as z from 'zod';
import { batchFrom, type Row } from '../../core/batch/batch.js';
import { fromValues } from '../../core/batch/from-values.js';
import { doubleColumn, int64Column } from '../../core/batch/numbers.js';
import { FreshetError, within } from '../../core/errors.js';
import { BIGINT, childrenOf, DOUBLE, field, listType, parseType, typeName } from '../../core/batch/types.js';
import type { DataFrame } from '../../frame/data-frame.js';
import { Session } from '../../frame/session.js';
import { asStage, InputSchema, type Kernel } from '../core/kernel.js';
import { columnName } from '../core/shared-params.js';
import { sparkOnly } from '../core/param-use.js';
import { Estimator, Model } from '../core/stage.js';
import { fieldsOfFrame, frameOf, memoryBudget } from '../data/scan.js';
import { compareItems, type Item, itemsColumn, keyOf, listsOf, loadBaskets, readBaskets } from './baskets.js';
import { countItems, frequentItemsets, type Itemsets, itemsOf } from './itemsets.js';
import { RuleSet } from './rules.js';

const share = z.number().min(0).max(1);

const shape = z.strictObject({
  itemsCol: columnName.default('items').describe('the column of baskets, each a list of items'),
  predictionCol: columnName
    .default('prediction')
    .describe('the output column of the items that the rules suggest'),
  minSupport: share.default(0.3).describe('the least share of the baskets that hold a frequent itemset'),
  minConfidence: share
    .default(0.8)
    .describe("the least share of the baskets with a rule's antecedent that hold its consequent"),
  numPartitions: sparkOnly(z.int().min(1).optional()),
});

/** The parameters of `FPGrowth`. Its `explainParams()` describes each. */
export type FPGrowthParams = z.input<typeof shape>;
type Settled = z.output<typeof shape>;

interface FPGrowthState {
  /** The frequent items, most frequent first. Itemsets name them by their places here. */
  readonly items: readonly Item[];
  readonly itemType: string;
  readonly itemsets: Itemsets;
  readonly basketCount: number;
}

/** Their arrays lie on the JavaScript heap, whatever the session's limit. */
const MOST_PATTERNS = 2 ** 24;
const BYTES_PER_PATTERN = 256;
const BATCH_ROWS = 2 ** 15;

/** How many itemsets, or rules, may be held. */
function patternLimit(session: Session | undefined): number {
  return Math.min(MOST_PATTERNS, session ? Math.floor(memoryBudget(session) / BYTES_PER_PATTERN) : Infinity);
}

/** Finds the sets of items that many baskets hold, and the rules that follow from them. */
export class FPGrowth extends Estimator<FPGrowthModel, Settled> {
  constructor(params?: FPGrowthParams) {
    super(params, shape);
  }

  /** @internal */
  protected override train(frame: DataFrame): Promise<FPGrowthModel> {
    return within('FPGrowth', async () => {
      const { name, type } = itemsColumn(new InputSchema(await fieldsOfFrame(frame)), this.params.itemsCol);
      const { baskets, items, count } = await loadBaskets(frame, name);
      const minCount = Math.max(1, Math.ceil(this.params.minSupport * count));
      const counts = countItems(baskets, items.length);
      // Ties go by value, so that the model does not depend on the order of the rows.
      const frequent = [...items.keys()]
        .filter((item) => counts[item] >= minCount)
        .sort((a, b) => counts[b] - counts[a] || compareItems(items[a], items[b]));
      const limit = patternLimit(frame.session);
      const itemsets = frequentItemsets(baskets, frequent, counts, minCount, limit);
      if (!itemsets)
        throw new FreshetError(
          `column "${name}" has more than ${limit} frequent itemsets, too many to hold; raise minSupport`,
        );
      return new FPGrowthModel(this.params, {
        items: frequent.map((item) => items[item]),
        itemType: typeName(childrenOf(type)[0].type),
        itemsets,
        basketCount: count,
      }).withSession(frame.session);
    });
  }
}

/** `transform` adds the items that the rules suggest for each basket. For other rules, use `copy({ minConfidence })`. */
export class FPGrowthModel extends Model<Settled, FPGrowthState> {
  #session?: Session;
  #rules?: RuleSet;
  private readonly itemType: DataType = parseType(this.state.itemType);
  private readonly items: Data = fromValues(this.state.items, this.itemType, this.params.itemsCol);

  /** @internal */
  constructor(params: FPGrowthParams, state: FPGrowthState) {
    super(params, state, shape);
  }

  /** A frame of `items` and `freq`, the number of baskets that hold them all. */
  get freqItemsets(): DataFrame {
    const { itemsets } = this.state;
    const fields = [field('items', listType(this.itemType)), field('freq', BIGINT)];
    return this.frameOf(fields, itemsets.counts.length, (from, to) => [
      listsOf(this.items, to - from, (row) => itemsOf(itemsets, from + row)),
      int64Column(new Float64Array(itemsets.counts.slice(from, to))),
    ]);
  }

  /** A frame of `antecedent`, `consequent` (a list of one item), `confidence`, `lift` and `support`. */
  get associationRules(): DataFrame {
    const { antecedents, consequents, confidences, lifts, supports } = this.rules();
    const fields = [
      ...['antecedent', 'consequent'].map((name) => field(name, listType(this.itemType))),
      ...['confidence', 'lift', 'support'].map((name) => field(name, DOUBLE)),
    ];
    return this.frameOf(fields, antecedents.length, (from, to) => [
      listsOf(this.items, to - from, (row) => itemsOf(this.state.itemsets, antecedents[from + row])),
      listsOf(this.items, to - from, (row) => [consequents[from + row]]),
      ...[confidences, lifts, supports].map((values) =>
        doubleColumn(new Float64Array(values.slice(from, to))),
      ),
    ]);
  }

  /** The same model, with its frames in `session`. Without this, a loaded model makes them in a session of its own. */
  withSession(session: Session): this {
    if (!(session instanceof Session)) throw this.error('withSession: expected a Session');
    const copy = this.copy();
    copy.#session = session;
    return copy;
  }

  override predict(row: Row): Row {
    const { itemsCol } = this.params;
    // A lone null does not show that its column holds lists.
    return row?.[itemsCol] === null
      ? { ...super.predict({ ...row, [itemsCol]: [] }), ...row }
      : super.predict(row);
  }

  /** @internal */
  override bind(schema: InputSchema): Kernel {
    const input = itemsColumn(schema, this.params.itemsCol);
    const rules = this.rules();
    const known = this.state.items;
    const numbers = new Map(known.map((item, number) => [keyOf(item), number]));
    const numberOf = (item: Item): number => {
      const number = numbers.get(keyOf(item));
      if (
        number !== undefined ||
        known.length === 0 ||
        (typeof item === 'string') === (typeof known[0] === 'string')
      )
        return number ?? -1;
      throw new FreshetError(
        `column "${input.name}" is of type ${typeName(input.type)}, and the model's items are of type ${this.state.itemType}; cast it`,
      );
    };
    return {
      inputs: [input],
      outputs: [field(this.params.predictionCol, listType(this.itemType))],
      compute: ([lists], length) => {
        const { starts, items } = readBaskets(lists, numberOf);
        return [
          listsOf(this.items, length, (row) =>
            rules.suggest(new Set(items.subarray(starts[row], starts[row + 1]))),
          ),
        ];
      },
    };
  }

  /** @internal */
  protected override rebuilt(params: object): this {
    const copy = super.rebuilt(params);
    copy.#session = this.#session;
    return copy;
  }

  /** @internal */
  protected override facts(): Record<string, number> {
    return { numTrainingRecords: this.state.basketCount, numItemsets: this.state.itemsets.counts.length };
  }

  private rules(): RuleSet {
    const { itemsets, basketCount } = this.state;
    return (this.#rules ??= asStage(
      this,
      () => new RuleSet(itemsets, basketCount, this.params.minConfidence, patternLimit(this.#session)),
    ));
  }

  private frameOf(
    fields: Field[],
    length: number,
    columnsOf: (from: number, to: number) => Data[],
  ): DataFrame {
    async function* batches(): AsyncGenerator<RecordBatch> {
      for (let from = 0; from < length; from += BATCH_ROWS) {
        const to = Math.min(length, from + BATCH_ROWS);
        yield batchFrom(fields, columnsOf(from, to), to - from);
      }
    }
    return frameOf((this.#session ??= new Session()), fields, batches);
  }
}
