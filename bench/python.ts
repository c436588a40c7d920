import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { project, run } from './measure.js';

/** The interpreter of an environment under bench/data that has these packages. They are installed when first needed. */
export function pythonWith(pinned: string, ...others: string[]): string {
  const folder = project(`bench/data/${pinned.replace('==', '-')}`);
  const [python, stamp] = [join(folder, 'bin/python'), join(folder, 'installed')];
  if (existsSync(stamp)) return python;
  console.error(`  installing ${pinned}...`);
  run('python3', '-m', 'venv', folder);
  run(python, '-m', 'pip', 'install', '--quiet', pinned, ...others);
  writeFileSync(stamp, '');
  return python;
}
