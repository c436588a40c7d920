import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FreshetError } from '../core/errors.js';
import { statIfThere } from '../core/files.js';

const PACKAGE = fileURLToPath(new URL('../..', import.meta.url));
const COUNTRIES = ['DE', 'FR', 'JP', 'US'];

/** An order a minute. Large ones, and those from one country, come back more often, so that there is something to learn. */
function ordersCsv(): string {
  const evenly = (n: number, step: number): number => (n * step) % 1;
  const lines = Array.from({ length: 3000 }, (_, n) => {
    const country = COUNTRIES[Math.floor(COUNTRIES.length * evenly(n, Math.SQRT2))];
    const amount = 5 + Math.round(195 * evenly(n, Math.PI));
    const returned = evenly(n, Math.sqrt(3)) < amount / 400 + (country === 'DE' ? 0.4 : 0);
    return `${n + 1},${new Date(Date.UTC(2024, 0, 1, 0, n)).toISOString()},${country},${amount},${Number(returned)}\n`;
  });
  return `id,placed,country,amount,returned\n${lines.join('')}`;
}

const json = (value: object): string => `${JSON.stringify(value, undefined, 2)}\n`;

/** Writes the project, and gives what to tell the user. It replaces no file. */
export async function makeProject(folder: string): Promise<string> {
  const own = {
    'topology.ts': await readFile(join(PACKAGE, 'template/topology.ts'), 'utf8'),
    'data/orders.csv': ordersCsv(),
  };
  const usual = {
    'package.json': json({
      private: true,
      type: 'module',
      scripts: { replay: 'freshet replay topology.ts', start: 'freshet run topology.ts --port 8080' },
      // The package of this name on npm is another, so the project points at the copy that made it.
      dependencies: { freshet: `file:${resolve(PACKAGE)}` },
    }),
    'tsconfig.json': json({
      compilerOptions: {
        target: 'es2023',
        module: 'nodenext',
        strict: true,
        noEmit: true,
        skipLibCheck: true,
      },
    }),
    '.gitignore': 'node_modules/\nout/\n.freshet/\n',
  };
  for (const name of Object.keys(own))
    if (await statIfThere(join(folder, name)))
      throw new FreshetError(
        `${join(folder, name)} exists already; name a new folder, as in "freshet init orders"`,
      );

  const made: string[] = [];
  for (const [name, text] of Object.entries({ ...own, ...usual })) {
    const path = join(folder, name);
    if (await statIfThere(path)) continue;
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, text);
    made.push(name);
  }
  const steps = made.includes('package.json')
    ? [
        'npm install',
        'npm run replay   # history, to its end',
        'npm start        # live, with a dashboard; first delete out/',
      ]
    : ['freshet replay topology.ts'];
  return `made ${made.join(', ')}\n\nIn ${resolve(folder)}:\n${steps.map((step) => `  ${step}`).join('\n')}`;
}
