// Part of the build: bundles the dashboard, or the topology of the demo, into dist/.
import { build } from 'esbuild';

const BUNDLES = {
  dashboard: {
    entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map((name) => `dashboard/${name}`),
    loader: { '.html': 'copy', '.svg': 'copy' },
    target: 'es2022',
    minify: true,
    banner: {
      js: '/* Includes Preact (c) Jason Miller and uPlot (c) Leon Sorokin, both under the MIT licence. */',
    },
  },
  demo: { entryPoints: ['topologies/flight-delays.ts'], external: ['freshet'], platform: 'node' },
};

const [name] = process.argv.slice(2);
await build({ ...BUNDLES[name], bundle: true, format: 'esm', outdir: `dist/${name}`, logLevel: 'warning' });
