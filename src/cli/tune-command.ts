import { join } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { SearchSpace } from '../runtime/models/search-space.js';
import { namedValue, wholeNumber } from './arguments.js';

interface TuneFlags extends Partial<SearchSpace> {
  source?: Record<string, string>;
  param?: Record<string, string>;
  model?: string;
  metric?: string;
  out?: string;
  batchSize?: number;
  json?: boolean;
}

function grid(text: string, earlier: SearchSpace['grid'] = {}): SearchSpace['grid'] {
  const [[name, values]] = Object.entries(namedValue(text));
  return { ...earlier, [name]: values.split(',') };
}

function range(text: string, earlier: SearchSpace['random'] = {}): SearchSpace['random'] {
  const [[name, span]] = Object.entries(namedValue(text));
  const [low, high] = span.split('..').map((end) => (end.trim() === '' ? NaN : Number(end)));
  if (!(low < high && Number.isFinite(high - low)))
    throw new InvalidArgumentError('Write it as NAME=LOW..HIGH, such as rate=0.001..0.1.');
  return { ...earlier, [name]: { low, high, isWhole: /^-?\d+\.\.-?\d+$/.test(span) } };
}

export function addTuneCommand(program: Command): void {
  program
    .command('tune')
    .description(
      "replay history over values of the topology's params, and rank the models; it writes to no sink",
    )
    .argument('<file>', 'a topology, in YAML or TypeScript')
    .option('--grid <name=a,b,c>', 'the values of a param to try', grid)
    .option('--random <name=low..high>', 'a range to draw from; write 0.0..1.0 for fractions', range)
    .option(
      '--trials <count>',
      'how many candidates to draw; the default with --random is 16',
      wholeNumber(1),
    )
    .option('--seed <number>', 'the seed of the draws', wholeNumber(0))
    .option('--model <name>', 'the model to tune, if the topology has several')
    .addOption(
      new Option('--metric <name>', 'what to rank by').choices([
        'auc',
        'logLoss',
        'accuracy',
        'rmse',
        'mae',
        'distance',
        'quantileLoss',
      ]),
    )
    .option(
      '--out <dir>',
      'where to save the winner; the default is .freshet/NAME-tuned, beside the topology',
    )
    .option('--source <name=url>', 'read a source or a table from somewhere else', namedValue)
    .option('--param <name=value>', 'set a param that is not tuned', namedValue)
    .option('--batch-size <rows>', 'the most rows in a micro-batch', wholeNumber(1))
    .option('--json', 'print the ranking as one JSON object')
    .action(runTuning);
}

async function runTuning(file: string, { source, param, out, json, ...flags }: TuneFlags): Promise<void> {
  const [{ loadTopology }, { tune }, { saveTuned }, { ProgressBar }, { rankingText }] = await Promise.all([
    import('../index.js'),
    import('../runtime/models/tune.js'),
    import('../topology/tuned.js'),
    import('./progress.js'),
    import('./summary-text.js'),
  ]);
  const topology = await loadTopology(file);
  let progress = new ProgressBar(false);
  const { winner, ...tuning } = await tune(topology, {
    ...{ grid: {}, random: {}, seed: 0, ...flags, sources: source, params: param },
    onWarning: (message) => progress.say(`warning: ${message}`),
    onPass(job, pass, passes) {
      progress.stop();
      progress = new ProgressBar(false);
      if (passes > 1) progress.say(`replay ${pass} of ${passes}`);
      return progress.follow(job, false);
    },
  }).finally(() => progress.stop());

  const saved = out ?? join(file, '..', '.freshet', `${topology.name}-tuned`);
  await saveTuned(saved, { model: tuning.model, params: { ...param, ...tuning.ranking[0].params } }, winner);
  if (json) return console.log(JSON.stringify({ ...tuning, saved }));
  console.log(rankingText(tuning));
  console.log(
    `The winner's params${winner ? ' and model are' : ' are'} saved. To go on from them, pass --tuned ${saved} to freshet run.`,
  );
}
