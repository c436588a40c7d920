import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { project, run } from './measure.js';

export const RELEASE = { version: '0.1.0', commit: '2abee03' };

/** The folder of a build of the release: `FRESHET_BASELINE`, or else one under .cache/, which is made from git when first needed. */
export function releaseFolder(): string {
  const given = process.env.FRESHET_BASELINE;
  if (given && !existsSync(join(given, 'dist/index.js')))
    throw new Error(`FRESHET_BASELINE has no build; run "npm run build" in ${given}`);
  if (given) return resolve(given);

  const folder = project(`.cache/freshet-${RELEASE.version}`);
  const [archive, stamp] = [join(folder, 'source.tar'), join(folder, 'built')];
  if (existsSync(stamp)) return folder;
  console.error(`  building Freshet ${RELEASE.version}...`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  run('git', '-C', project(''), 'archive', '--output', archive, RELEASE.commit);
  run('tar', '-xf', archive, '-C', folder);
  run(process.execPath, join(folder, 'scripts/ensure-built.js'));
  writeFileSync(stamp, '');
  return folder;
}
