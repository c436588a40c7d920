import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join } from 'node:path';
import { project } from '../support/command.js';
import { SURROUNDINGS, variables } from './given.js';

const ts = createRequire(import.meta.url)('typescript');

const IMPORT = /^import (type )?(?:\{([^}]+)\}|(.+)) from '(.+)';(?: \/\/.*)?$/gm;

/** The imports of some blocks, a name to a line, so that none is repeated. */
function importsOf(blocks) {
  const lines = blocks.flatMap(({ code }) =>
    [...code.matchAll(IMPORT)].flatMap(
      ([line, type = '', names, , from]) =>
        names?.split(',').map((name) => `import { ${type}${name.trim()} } from '${from}';`) ?? [line],
    ),
  );
  return [...new Set(lines)].join('\n');
}

/** Each block lies inside the one before it, so it sees that one's variables and may declare them again. */
const nested = (blocks, innermost = '') =>
  blocks.reduceRight((inner, { code, runs }) => {
    const body = code.replace(IMPORT, '');
    return runs ? `{\n${body}\n${inner}\n}` : `void (async () => {\n${body}\n});\n${inner}`;
  }, innermost);

/** A module whose default export runs the TypeScript of a page. */
function programOf(blocks) {
  const inBuild = blocks.filter(({ mark }) => mark === 'in build');
  const declared = inBuild.flatMap(({ code }) => code.match(/(?<=^const )\w+/gm));
  const inputs = Object.keys(SURROUNDINGS.queries);
  return `${importsOf(blocks)}
    import type { variables } from '../../tests/docs/given.js';
    import { inBuild } from '../../tests/docs/in-build.js';
    export default async function ({ ${Object.keys(variables())} }: ReturnType<typeof variables>) {
      ${inBuild.length > 0 ? `await inBuild(({ ${inputs} }) => { ${nested(inBuild, `return { ${declared} };`)} });` : ''}
      ${nested(blocks.filter((block) => !inBuild.includes(block)))}
    }`;
}

/** Writes the pages' TypeScript inside this package, where `freshet` has the types that a user gets. */
export function writePrograms(pages) {
  mkdirSync(project('.cache'), { recursive: true });
  const root = mkdtempSync(project('.cache/samples-'));
  const files = [];
  const write = (name, code) => {
    writeFileSync(join(root, name), code);
    files.push(join(root, name));
    return files.at(-1);
  };
  const programs = new Map();
  for (const page of pages) {
    const blocks = page.blocks.filter(({ language, mark }) => language === 'ts' && mark !== 'not checked');
    const [name, loose] = [basename(page.path, '.md'), blocks.filter(({ file }) => !file)];
    for (const { file, code } of blocks) if (file) write(`${name}.${file}`, code);
    if (loose.length > 0) programs.set(page, write(`${name}.ts`, programOf(loose)));
  }
  return { programs, typeErrors: () => typeErrors(files), remove: () => rmSync(root, { recursive: true }) };
}

function typeErrors(files) {
  const settings = { strict: true, skipLibCheck: true, module: 'nodenext', lib: ['es2023'], types: ['node'] };
  const program = ts.createProgram(files, ts.convertCompilerOptionsFromJson(settings, project('')).options);
  return ts.getPreEmitDiagnostics(program).map(({ file, start, messageText }) => {
    const line = file?.text.split('\n')[file.getLineAndCharacterOfPosition(start).line];
    return `${basename(file?.fileName ?? '')}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}\n${line}`;
  });
}
