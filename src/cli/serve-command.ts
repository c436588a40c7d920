import { once } from 'node:events';
import { parse } from 'node:path';
import type { Command } from 'commander';
import { FreshetError } from '../core/errors.js';
import { HOST_HELP, portNumber } from './arguments.js';
import { interruption } from './signals.js';

function byName(given: readonly string[]): Record<string, { from: string }> {
  const models = new Map<string, { from: string }>();
  for (const text of given) {
    const [, name = parse(text).name, from = text] = /^([^=/\\]+)=(.+)$/s.exec(text) ?? [];
    if (models.has(name)) throw new FreshetError(`two models are named "${name}"; write one as NAME=FILE`);
    models.set(name, { from });
  }
  return Object.fromEntries(models);
}

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('answer calls to saved models over HTTP, until stopped')
    .argument('<model...>', 'the file of a saved model, which gives it its name, or NAME=FILE')
    .option('--port <port>', 'the port to listen on', portNumber, 8080)
    .option('--host <address>', HOST_HELP)
    .action(async (given: string[], flags: { port: number; host?: string }) => {
      const models = byName(given);
      const { serveModels } = await import('../server/model-server.js');
      const server = await serveModels(models, flags);
      const stopped = once(interruption(), 'abort');
      for (const name of Object.keys(models))
        console.error(`serving POST ${server.url}/models/${encodeURIComponent(name)}/predict`);
      await stopped;
      await server.close();
    });
}
