import type { Command } from 'commander';

export function addSlotsCommand(program: Command): void {
  program
    .command('slots')
    .description("show how much log a Postgres server's replication slots hold back, or drop one")
    .argument('<address>', 'postgres://USER@HOST:PORT/DATABASE')
    .option(
      '--drop <slot>',
      'drop this slot, which no job may be reading, and the publication that its job made',
    )
    .action(async (address: string, { drop }: { drop?: string }) => {
      for (const line of await (await import('../connectors/postgres-slots.js')).manageSlots(address, drop))
        console.log(line);
    });
}
