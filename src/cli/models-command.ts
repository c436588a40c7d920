import type { Command } from 'commander';
import type { ModelListing } from '../runtime/models/versions.js';

const versions = (): Promise<typeof import('../runtime/models/versions.js')> =>
  import('../runtime/models/versions.js');

function listingText({
  name,
  version,
  candidates,
  serving,
  pinned,
  versions: kept,
  promotions,
}: ModelListing): string[] {
  const when = (time: string | null): string => (time ? `, at ${time}` : '');
  return [
    `model ${name}: version ${version}; ${pinned === null ? `${serving} serves` : `pinned to ${pinned}`}`,
    `  candidates ${candidates.join(', ')}`,
    ...kept.map((entry) => `  version    ${entry.version}: ${entry.candidate}${when(entry.time)}`),
    ...promotions.map(
      (entry) => `  promoted   ${entry.candidate}, at version ${entry.version}${when(entry.time)}`,
    ),
  ];
}

export function addModelsCommand(program: Command): void {
  const models = program
    .command('models')
    .description('list, export or pin the models in the checkpoint of a job that is not running');
  models
    .command('list', { isDefault: true })
    .description('show their candidates, versions and promotions')
    .argument('<checkpoint>')
    .option('--json', 'print them as JSON')
    .action(async (folder: string, { json }: { json?: boolean }) => {
      const listed = await (await versions()).listModels(folder);
      console.log(
        json ? JSON.stringify(listed) : listed.flatMap(listingText).join('\n') || 'it has no models',
      );
    });
  models
    .command('export')
    .description('save one as a file, to score with or to begin another job from')
    .argument('<checkpoint>')
    .argument('<model>')
    .argument('<file>')
    .argument('[which]', 'a version or a candidate; the default is what serves')
    .action(async (folder: string, name: string, file: string, which?: string) => {
      const { model, version } = await (await versions()).exportModel(folder, name, which);
      await model.save(file, { mode: 'overwrite' });
      console.log(`saved version ${version} of ${name} to ${file}`);
    });
  models
    .command('pin')
    .description('have a version or a candidate serve, while all the candidates go on learning')
    .argument('<checkpoint>')
    .argument('<model>')
    .argument('<which>', 'a version or a candidate')
    .action(async (folder: string, name: string, which: string) => {
      await (await versions()).pinModel(folder, name, which);
      console.log(`${name} is pinned to ${which}`);
    });
  models
    .command('unpin')
    .description('let the best candidate serve again')
    .argument('<checkpoint>')
    .argument('<model>')
    .action(async (folder: string, name: string) => {
      await (await versions()).pinModel(folder, name);
      console.log(`${name} is not pinned`);
    });
}
