// Finds the query within a command. Unlike the command, it has a syntax tree, and so can be corrected.
import { closingBracket, codeTokens } from './spelling.js';

/** A command's text is these four parts in order. */
export interface CommandParts {
  /** A WITH clause that comes before the verb, or nothing. */
  readonly definitions: string;
  readonly head: string;
  readonly query: string;
  readonly tail: string;
}

/** The parts of an INSERT of a query's rows, or of `COPY (query) TO`. */
export function commandParts(command: string): CommandParts | undefined {
  const tokens = codeTokens(command);
  const outer: number[] = [];
  for (let at = 0; at < tokens.length; at++) {
    outer.push(at);
    if (tokens[at].token === '(') at = closingBracket(tokens, at);
  }
  const word = (at: number): string => tokens.at(at)?.token.toLowerCase() ?? '';
  const opensQuery = (at: number): boolean =>
    word(at) === '(' ? opensQuery(at + 1) : /^(select|from|with)$/.test(word(at));

  const verb = outer.find((at) => /^(insert|copy|update|delete|merge)$/.test(word(at)));
  if (verb === undefined || !/^(insert|copy)$/.test(word(verb))) return undefined;
  const first = outer.find((at) => at > verb && (opensQuery(at) || word(at) === 'values'));
  if (first === undefined || word(first) === 'values') return undefined;
  const isTail = (at: number): boolean =>
    word(verb) === 'copy' || word(at) === 'returning' || (word(at) === 'on' && word(at + 1) === 'conflict');
  const tail = outer.find((at) => at > first && isTail(at));
  const [start, end] = [tokens[first].start, tail === undefined ? command.length : tokens[tail].start];
  return {
    definitions: command.slice(0, tokens[verb].start),
    head: command.slice(tokens[verb].start, start),
    query: command.slice(start, end),
    tail: command.slice(end),
  };
}
