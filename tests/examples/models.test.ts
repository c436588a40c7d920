import { expect, test } from 'vitest';
import { launch, project } from '../support/command.js';
import { folder } from '../support/files.js';

const lines = (count, line) => Array.from({ length: count }, (_, n) => `${line(n)}\n`).join('');

test.each([
  {
    name: 'baskets',
    // Of 24 baskets, two hold tea and jam together, and the others hold rye alone.
    files: {
      'orders.csv': `order_id,product_id\n${lines(4, (n) => `${n >> 1},${n % 2}`)}${lines(22, (n) => `${n + 2},2`)}`,
      'products.csv': 'product_id,product_name\n0,Tea\n1,Jam\n2,Rye\n',
    },
    shows: [/\|\[Rye\] +\|22 +\|/, /2 rules, 2 with a lift over 10/, /\[Jam\]\| +\[Tea\]\| +1\.0\|12\.0\|/],
  },
  {
    name: 'mushrooms',
    files: { 'mushrooms.csv': `class,odor\n${lines(90, (n) => ['p,f', 'e,n', 'e,a'][n % 3])}` },
    shows: [
      /If \(odor_index in \{[an],[an]\}\)/,
      /accuracy 1\.0000[^]*numTrees=10[^]*class 1: precision 1\.0000/,
    ],
  },
  {
    name: 'plants',
    files: { 'plants.data': lines(8, (n) => `plant ${n},${n % 2 ? 'ca,or' : 'ny'}`) },
    outputs: ['out.csv'],
    shows: [/k = 2: silhouette 1\.000, cost 0\n/, /k = 200: silhouette 1\.000/],
  },
])('the models of the $name example', async ({ name, files, outputs = [], shows }) => {
  const paths = [...Object.keys(files), ...outputs].map(folder(files).path);
  const jiti = project('node_modules/jiti/lib/jiti-cli.mjs');
  const { stdout, stderr } = await launch(process.execPath, [jiti, project(`examples/${name}.ts`), ...paths])
    .ended;
  expect(stderr).toBe('');
  for (const pattern of shows) expect(stdout).toMatch(pattern);
});
