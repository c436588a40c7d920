import { readdirSync, readFileSync } from 'node:fs';
import { project } from '../support/command.js';

const FENCED = /(?:^ *<!-- (.*) -->\n+)?^ *(```+|~~~+)(.*)\n([^]*?)^ *\2$/gm;
const MARK = /^(?:(in build|after Ctrl-C)|(not run|not checked): .{10,})$/;

function pageOf(path) {
  const text = readFileSync(project(path), 'utf8');
  const blocks = [...text.matchAll(FENCED)].map(({ 1: comment, 3: language, 4: code, index }) => {
    const place = `${path}:${text.slice(0, index).split('\n').length}`;
    const mark = comment && MARK.exec(comment)?.slice(1).find(Boolean);
    if (comment && !mark) throw new Error(`${place}: "${comment}" is no mark, or gives no reason`);
    const file = /^(?:\/\/|#) ([\w-]+\.(?:ts|yaml))\n/.exec(code)?.[1];
    return { place, language, code, mark, file, runs: !mark?.startsWith('not ') };
  });
  return { path, text, prose: text.replace(FENCED, ''), blocks };
}

/** The README and the manual. docs/contributing.md says what the marks of their blocks mean. */
export const PAGES = [
  'README.md',
  ...readdirSync(project('docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
].map(pageOf);
