import type { Command } from 'commander';

export function addInitCommand(program: Command): void {
  program
    .command('init')
    .description('make a small project to start from: a topology, and some made-up data')
    .argument('[dir]', 'where to make it', '.')
    .action(async (folder: string) =>
      console.log(await (await import('./new-project.js')).makeProject(folder)),
    );
}
