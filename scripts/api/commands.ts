import type { Argument, Command, Option } from 'commander';

/** A command and those below it, each with its arguments and flags. */
export function commandsText(command: Command, above: readonly string[] = []): string {
  const path = [...above, command.name()];
  const heading = [...path, ...command.registeredArguments.map(argumentText)].join(' ');
  const flags = command.options.map((option) => `  ${optionText(option)}`).sort();
  const below = command.commands.map((child) => commandsText(child, path)).sort();
  return [heading, ...flags, ...below].join('\n');
}

function argumentText(argument: Argument): string {
  const name = argument.name() + (argument.variadic ? '...' : '');
  return (argument.required ? `<${name}>` : `[${name}]`) + valuesText(argument);
}

function optionText(option: Option): string {
  return option.flags + (option.mandatory ? ' (required)' : '') + valuesText(option);
}

function valuesText({ argChoices, defaultValue }: Argument | Option): string {
  const choices = argChoices ? ` (${argChoices.join(' | ')})` : '';
  return choices + (defaultValue === undefined ? '' : ` = ${JSON.stringify(defaultValue)}`);
}
