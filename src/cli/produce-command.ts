import type { Command } from 'commander';
import { writtenScheme } from '../core/address.js';
import { FreshetError } from '../core/errors.js';
import { repeated, speed, wholeNumber } from './arguments.js';
import { optionFlag, readOptionValue } from './read-option-flags.js';

interface ProduceFlags {
  key?: string[];
  partitions?: number;
  eventTime?: string;
  speed?: number;
  sort?: boolean;
  option?: Record<string, string>;
  json?: boolean;
}

export function addProduceCommand(program: Command): void {
  program
    .command('produce')
    .description('load a file into a Kafka topic, a message for each row')
    .argument('<file>', 'a file, a folder, a glob or - (standard input)')
    .argument('<url>', 'such as kafka://localhost:9092/flights; messages are JSON unless it has ?format=...')
    .option('--key <column>', "the column of the messages' key", repeated)
    .option('--partitions <count>', 'for a topic that does not exist yet', wholeNumber(1))
    .option('--event-time <column>', 'the column of times, for --speed and --sort')
    .option('--speed <factor>', 'pace the rows by event time, such as 3600x', speed)
    .option('--sort', 'send the rows in order of event time')
    .option('--option <option=value>', 'how to read the file, such as sep=";"', optionFlag)
    .option('--json', 'print the summary as one JSON object')
    .action(produce);
}

/** It is the replay of a topology that copies. */
async function produce(file: string, url: string, flags: ProduceFlags): Promise<void> {
  const { key, partitions, eventTime, sort, option = {}, json = false } = flags;
  if (writtenScheme(url)?.toLowerCase() !== 'kafka')
    throw new FreshetError('the second argument must be like kafka://localhost:9092/TOPIC');
  if ((flags.speed || sort) && !eventTime)
    throw new FreshetError('--speed and --sort need --event-time, to name the column of times');
  const reading = Object.fromEntries(
    Object.entries(option).map(([name, value]) => [name, readOptionValue(name, value)]),
  );
  const { runJob } = await import('./run-job.js');
  await runJob(
    {
      name: 'produce',
      sources: { file: { ...reading, from: file, eventTime, sort } },
      queries: { messages: 'FROM file' },
    },
    { speed: flags.speed, sinks: { messages: { to: url, kafka: { key, partitions } } } },
    { live: false, json },
  );
}
