import { Command } from 'commander';

const program = new Command('freshet');
for (const module of Object.values(import.meta.glob('../../src/cli/*-command{,s}.ts', { eager: true })))
  for (const [name, add] of Object.entries(module)) if (/^add\w+Commands?$/.test(name)) add(program);

const leaves = (command) => (command.commands.length > 0 ? command.commands.flatMap(leaves) : [command]);

/** The flags of each command, by its words, such as `state inspect`. */
export const FLAGS = new Map(
  leaves(program).map((command) => [
    command.parent === program ? command.name() : `${command.parent.name()} ${command.name()}`,
    command.options.flatMap(({ long, hidden }) => (hidden ? [] : long)),
  ]),
);

export const flagsIn = (text) => text.match(/(?<![\w-])--[a-z][a-z-]*/g) ?? [];
