// Part of the build: bundles src/ into dist/. Loading some 900 modules one by one would take most of a short job's time.
import { isAscii } from 'node:buffer';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { build, transform } from 'esbuild';

/**
 * The libraries of many files that every job needs. The others are loaded from node_modules, and most only when they are used.
 * Arrow is not among them, since it takes the types of a second copy for other types, and users handle our batches with theirs.
 */
const BUNDLED = ['rxjs', 'zod', 'yaml', 'string-width'];
/**
 * No code of the user's meets the command's script, so that holds Arrow too, with the other libraries that it loads at once.
 * It also holds those whose default export `require` would not give, since that is how it loads the rest.
 */
const IN_THE_COMMAND = [
  ...['apache-arrow', 'commander', 'fastest-levenshtein', 'level', 'tinyglobby'],
  ...['@duckdb/node-bindings', 'tinyqueue', 'read-excel-file'],
];
/**
 * A saved model names its classes, and a thread's task its function, so bundling must not rename what is in these folders. Keeping
 * more would slow the command's start.
 */
const NEEDS_NAMES = /^(ml|numeric)\//;
/** The modules keep the names of all that a program can see. Where closures are made for each column, naming each is costly. */
const SHOWS_NAMES = /^(?!core\/batch\/|kernels\/|operators\/|state\/(paged|stores)\/)/;

const sources = readdirSync('src', { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => join('src', name));
// Other threads and processes load these by their paths.
const FRAGMENT_WORKER = join('src', 'kernels', 'workers', 'worker.ts');
const isLoadedByPath = (file) =>
  (/[/\\](main|worker)\.ts$/.test(file) && file !== FRAGMENT_WORKER) ||
  readFileSync(file, 'utf8').includes('module: import.meta.url');
const { dependencies, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entryPoints = Object.values(exports).flatMap(
  (entry) => entry.default?.replace(/dist(.*)js$/, 'src$1ts') ?? [],
);

/**
 * Code that finds a file from its own place still sees the place that it has under src/.
 * @param {string} dist An expression for the URL of the package's built files.
 */
const ownPlaces = (dist, keepsNames = NEEDS_NAMES) => ({
  name: 'own-places',
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const place = relative('src', path).replaceAll(sep, '/').replace(/ts$/, 'js');
      const url = `new URL('${place}', ${dist}).href`;
      const contents = readFileSync(path, 'utf8').replaceAll('import.meta.url', url);
      if (!keepsNames.test(place)) return { loader: 'ts', contents };
      const tsconfigRaw = { compilerOptions: { target: 'ES2023', verbatimModuleSyntax: true } };
      return { contents: (await transform(contents, { loader: 'ts', keepNames: true, tsconfigRaw })).code };
    });
  },
});

/** @param {string[]} bundled */
const optionsWith = (bundled) => ({
  ...{ bundle: true, platform: 'node', target: 'node20' },
  external: Object.keys(dependencies).filter((name) => !bundled.includes(name)),
  // Under Node both would give CommonJS, from which nothing unused can be left out.
  alias: { rxjs: './node_modules/rxjs/dist/esm/index.js', yaml: './node_modules/yaml/browser/index.js' },
  // Constants become variables in a bundle, unless they are written into the loops that use them.
  minifySyntax: true,
  metafile: true,
  logLevel: 'warning',
});

const modules = await build({
  ...optionsWith(BUNDLED),
  entryPoints: [...entryPoints, ...sources.filter(isLoadedByPath)],
  ...{ outdir: 'dist', outbase: 'src', chunkNames: 'chunks/[name]-[hash]', splitting: true, format: 'esm' },
  plugins: [ownPlaces(`import.meta.resolve('freshet')`, SHOWS_NAMES)],
});

// As one CommonJS file, it spares each worker thread the start of Node's loader of modules.
await build({
  ...optionsWith([]),
  ...{ entryPoints: [FRAGMENT_WORKER], outfile: 'dist/kernels/workers/worker.cjs', format: 'cjs' },
  plugins: [ownPlaces(`'file:///'`)],
});

/** The code that finds the binaries of DuckDB and LevelDB is bundled, and looks for them from the places of their packages. */
const nativeBinaries = {
  name: 'native-binaries',
  setup({ onResolve, onLoad }) {
    const requireFrom = (name) => `require('node:module').createRequire(${name})`;
    const placeOf = (name) => `${requireFrom('distUrl')}.resolve('${name}')`;
    onResolve({ filter: /^@duckdb\/node-bindings-/ }, ({ path }) => ({ path, namespace: 'duckdb' }));
    onLoad({ filter: /./, namespace: 'duckdb' }, ({ path }) => ({
      contents: `module.exports = ${requireFrom(placeOf('@duckdb/node-bindings'))}('${path}');`,
    }));
    onLoad({ filter: /classic-level[/\\]binding\.js$/ }, () => ({
      contents: `const entry = ${requireFrom(placeOf('level'))}.resolve('classic-level');
        module.exports = require('node-gyp-build')(require('node:path').dirname(entry));`,
    }));
  },
};

// The command again, as the one script that bin/bundled-command.js loads.
const command = await build({
  ...optionsWith([...BUNDLED, ...IN_THE_COMMAND]),
  ...{ entryPoints: ['src/cli/main.ts'], outfile: 'dist/command.cjs', format: 'cjs' },
  banner: { js: `(function (require, distUrl) {'use strict';` },
  footer: { js: '})' },
  // A script that was loaded with its bytecode cannot call `import`.
  supported: { 'dynamic-import': false },
  define: { 'import.meta.url': 'distUrl' },
  ...{ minifyWhitespace: true, lineLimit: 200, legalComments: 'none' },
  plugins: [ownPlaces('distUrl'), nativeBinaries],
});

// The script is read as Latin-1, which is much quicker than UTF-8.
if (!isAscii(readFileSync('dist/command.cjs'))) throw new Error('dist/command.cjs is not ASCII');

cpSync('.cache/kernels/kernels.wasm', 'dist/kernels/kernels.wasm');

const folders = new Set(
  Object.keys({ ...modules.metafile.inputs, ...command.metafile.inputs }).flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  ),
);
const notices = [...folders].sort().flatMap((folder) =>
  readdirSync(folder)
    .filter((name) => /^(licen[cs]e|notice)/i.test(name))
    .map(
      (name) =>
        `===== ${folder.split('node_modules/').at(-1)}: ${name}\n\n${readFileSync(join(folder, name), 'utf8')}`,
    ),
);
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', notices.join('\n'));
