import { availableParallelism } from 'node:os';
import type { Command } from 'commander';
import type { ReplayOptions } from '../index.js';
import {
  duration,
  namedValue,
  portNumber,
  repeated,
  size,
  speed,
  wholeNumber,
  withSqlPort,
} from './arguments.js';

interface JobFlags extends Omit<ReplayOptions, 'sources' | 'sinks' | 'params'> {
  source?: Record<string, string>;
  sink?: Record<string, string>;
  param?: Record<string, string>;
  json?: boolean;
  keepServing?: boolean;
  workers?: number;
}

function jobCommand(program: Command, name: string, description: string): Command {
  return program
    .command(name)
    .description(description)
    .argument('<file>', 'a topology, in YAML or TypeScript')
    .option('--source <name=url>', 'read a source, a table or a model from somewhere else', namedValue)
    .option(
      '--sink <name=url>',
      'send an output to a file, a folder/, kafka://..., postgres://..., console or none',
      namedValue,
    )
    .option('--param <name=value>', "override one of the topology's params", namedValue)
    .option('--checkpoint <dir>', 'where to keep state and positions');
}

function runningCommand(program: Command, name: string, description: string): Command {
  const command = jobCommand(program, name, description)
    .option('--batch-size <rows>', 'the most rows in a micro-batch', wholeNumber(1))
    .option(
      '--worker-threads <count>',
      'how many threads decode and aggregate; 1 is the main thread alone (default: the cores, divided by --workers)',
      wholeNumber(1),
    )
    .option(
      '--commit-interval <duration>',
      'the most time between commits while there is a backlog, such as 1s',
      duration,
    )
    .option('--cache-size <size>', 'how much state to keep in memory, such as 64MB', size)
    .option('--reset <name>', 'start a source, a sink or a piece of state afresh', repeated)
    .option('--keep <name>', 'go on with a piece of state though its meaning has changed', repeated)
    .option(
      '--reject-refused <sink>',
      'send rows that Kafka or Postgres refuses to the output "rejected"',
      repeated,
    )
    .option('--tuned <dir>', 'begin from the params and the model that "freshet tune" saved')
    .option('--cluster', 'share the work, through Kafka, with every other copy of this job')
    .option('--cluster-name <name>', "name the cluster's group and topics; another name starts afresh")
    .option(
      '--session-timeout <duration>',
      'how long a member of a cluster may be silent and keep its tasks, such as 10s',
      duration,
    )
    .option('--workers <count>', 'run this many members of the cluster on this machine', wholeNumber(1))
    .option('--json', 'print the summary as one JSON object')
    .option('--port <port>', 'serve the dashboard and the HTTP API on this port', portNumber);
  return withSqlPort(command);
}

export function addJobCommands(program: Command): void {
  const action =
    (live: boolean) =>
    async (file: string, { source, sink, param, json, keepServing, workers, ...rest }: JobFlags) => {
      (await import('../sql/duckdb/database.js')).openAhead();
      const { runJob } = await import('./run-job.js');
      await runJob(
        file,
        {
          ...(workers && { workerThreads: Math.max(1, Math.floor(availableParallelism() / workers)) }),
          ...rest,
          ...(workers && { cluster: true }),
          sources: source,
          sinks: sink,
          params: param,
        },
        { live, json: json ?? false, keepServing, workers },
      );
    };
  runningCommand(program, 'run', 'follow the sources until stopped, resuming from the checkpoint').action(
    action(true),
  );
  runningCommand(program, 'replay', 'read the sources to their present end, close every window, and exit')
    .option('--speed <factor>', 'pace the replay by event time, such as 3600x', speed)
    .option('--keep-open', 'close nothing at the end, so that "run" can go on from the checkpoint')
    .option('--keep-serving', 'leave the ports open after the end, until Ctrl-C')
    .action(action(false));
  jobCommand(program, 'explain', 'show the plan, and what it would keep of the checkpoint').action(
    async (file: string, { source, sink, param, checkpoint }: JobFlags) => {
      const [{ loadTopology }, { explain }] = await Promise.all([
        import('../index.js'),
        import('../runtime/explain.js'),
      ]);
      console.log(
        await explain(await loadTopology(file), { sources: source, sinks: sink, params: param, checkpoint }),
      );
    },
  );
}
