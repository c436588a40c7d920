import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { dirname, relative, resolve, sep } from 'node:path';
import tseslint from 'typescript-eslint';

// A folder of src/ imports only from itself and from the lines above its own.
const LAYERS = [
  ['core'],
  ['numeric'],
  ['kernels'],
  ['sql'],
  ['formats'],
  ['clients'],
  ['state'],
  ['sources', 'operators', 'sinks'],
  ['connectors'],
  ['frame'],
  ['ml'],
  ['topology'],
  ['planner'],
  ['runtime'],
  ['server'],
  ['testing'],
  ['index'],
  ['cli'],
];
const SOLE_IMPORTERS = {
  '@duckdb/': 'sql/duckdb',
  kafkajs: 'clients/kafka',
  pg: 'clients/postgres',
  mysql2: 'clients/mysql',
  level: 'state',
};

const pathOf = (file) => relative(resolve(import.meta.dirname, 'src'), file).replaceAll(sep, '/');
const folderOf = (file) =>
  pathOf(file)
    .split('/')[0]
    .replace(/\.[jt]s$/, '');
const layerOf = (folder) => LAYERS.findIndex((layer) => layer.includes(folder));

const importDownward = {
  create(context) {
    const from = folderOf(context.filename);
    const check = ({ source }) => {
      if (typeof source?.value !== 'string') return;
      if (source.value.startsWith('.')) {
        const to = folderOf(resolve(dirname(context.filename), source.value));
        if (to !== from && (layerOf(to) < 0 || layerOf(to) >= layerOf(from))) {
          context.report({ node: source, message: `src/${from} may not import from src/${to}` });
        }
      }
      for (const [library, owner] of Object.entries(SOLE_IMPORTERS)) {
        if (source.value.startsWith(library) && !pathOf(context.filename).startsWith(`${owner}/`)) {
          context.report({ node: source, message: `only src/${owner} may import ${source.value}` });
        }
      }
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
    };
  },
};

export default defineConfig(
  { ignores: ['.cache', 'dist', 'out', 'bench/data', 'tests/compatibility/releases'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: { console: 'readonly', process: 'readonly', URL: 'readonly' } } },
  {
    files: ['{src,topologies,examples,template,bench,scripts}/**/*.ts', 'dashboard/**/*.{ts,tsx}'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/await-thenable': 'error',
    },
  },
  {
    files: ['src/**/*.ts'],
    plugins: { freshet: { rules: { 'import-downward': importDownward } } },
    rules: { 'freshet/import-downward': 'error' },
  },
  {
    files: ['bin/*.js'],
    languageOptions: { sourceType: 'commonjs', globals: { __dirname: 'readonly', setImmediate: 'readonly' } },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  // AssemblyScript has integers of 64 bits.
  { files: ['src/kernels/assembly/*.ts'], rules: { 'no-loss-of-precision': 'off' } },
);
