import type { RecordBatch } from 'apache-arrow';
import { column, withColumns } from '../../core/batch/batch.js';
import { nullableColumn } from '../../core/batch/numbers.js';
import { toValues } from '../../core/batch/to-values.js';
import { FreshetError, type Warn } from '../../core/errors.js';
import { type MicroBatch, traceToSelf, withoutRows } from '../../core/micro-batch.js';
import { failures, reject } from '../../core/rejection.js';
import type { OperatorState } from '../../state/stores/operator-state.js';

export interface ClassSetup {
  /** The names that are known before any label comes. */
  first: readonly string[];
  /** Whether the user gave them. Otherwise they are a warm start's, and the checkpoint's take their place. */
  isGiven: boolean;
  numClasses: number;
  defaultLabel: string | undefined;
}

/** An error names no more classes than this. */
const CLASSES_SHOWN = 10;

/** Numbers the classes of labels that are text. A new one takes the next free number, in event order. */
export class TextLabels {
  private constructor(
    private readonly setup: ClassSetup,
    private readonly labelCol: string,
    /** It grows in place. */
    readonly names: string[],
    private readonly step: { name: string; warn?: Warn },
  ) {}

  /** Without `warn`, it reports nothing, since another step has the same labels. */
  static async open(
    setup: ClassSetup,
    labelCol: string,
    state: OperatorState,
    step: { name: string; warn?: Warn },
  ): Promise<TextLabels> {
    const { first, numClasses, isGiven, defaultLabel } = setup;
    const { names } = await state.record('C', { names: [] as string[] });
    if (isGiven && step.warn && names.some((name, at) => name !== first[at]))
      throw new FreshetError(
        `it has learned its classes in the order ${listed(names)}; begin classes with those, or pass --reset ${step.name}`,
      );
    const known = names.length === 0 || isGiven ? first : [];
    for (const name of defaultLabel === undefined ? known : [...known, defaultLabel])
      if (!names.includes(name) && names.length < numClasses) names.push(name);
    if (defaultLabel !== undefined && !names.includes(defaultLabel))
      throw new FreshetError(`defaultLabel: "${defaultLabel}" is none of the classes: ${listed(names)}`);
    return new TextLabels(setup, labelCol, names, step);
  }

  /** The number of the default label's class. */
  get defaultLabel(): number | undefined {
    const { defaultLabel } = this.setup;
    return defaultLabel === undefined ? undefined : this.names.indexOf(defaultLabel);
  }

  /**
   * Gives rows that are in event order, and the same with the numbers of their classes in place of their labels. It rejects those of a
   * class for which there is no room, and those with a null if a label `isRequired`.
   */
  async number(
    rows: RecordBatch,
    { epoch }: MicroBatch,
    isRequired: boolean,
  ): Promise<{ rows: RecordBatch; numbered: RecordBatch }> {
    const { names, labelCol, step } = this;
    const known = new Map(names.map((name, at) => [name, at]));
    const refused = new Map<number, string>();
    const numbers = Float64Array.from(toValues(column(rows, labelCol)) as (string | null)[], (name, row) => {
      if (name === null) {
        if (isRequired) refused.set(row, 'the label is null');
      } else if (!known.has(name)) {
        if (names.length < this.setup.numClasses) known.set(name, this.add(name));
        else refused.set(row, this.noRoomFor(name));
      }
      return known.get(name!) ?? NaN;
    });
    const trace = traceToSelf(step.name, rows);
    if (step.warn) await reject({ epoch, rows, trace }, step.name, failures(refused));
    const kept = (all: RecordBatch): RecordBatch => withoutRows({ rows: all, trace }, refused).rows;
    return { rows: kept(rows), numbered: kept(withColumns(rows, [[labelCol, nullableColumn(numbers)]])) };
  }

  private add(name: string): number {
    const { names } = this;
    if (names.push(name) === 2 && this.setup.numClasses === 2)
      this.step.warn?.(
        `its score is the probability of "${name}", the second class to come; to choose, give learn the option classes, with the positive one last`,
      );
    return names.length - 1;
  }

  private noRoomFor(name: string): string {
    const { names } = this;
    return `the label "${name}" is none of the model's ${names.length} classes (${listed(names)}); raise the learner's numClasses, or that of retrain`;
  }
}

function listed(names: readonly string[]): string {
  const shown = names.slice(0, CLASSES_SHOWN).map((name) => `"${name}"`);
  return [...shown, ...(names.length > CLASSES_SHOWN ? ['...'] : [])].join(', ');
}
