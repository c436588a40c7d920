// Compares all that users can depend on with the committed report. With --update, it rewrites the report.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { newProgram } from '../../src/cli/program.js';
import { commandsText } from './commands.js';
import { metricsText } from './metrics.js';
import { jobRoutesText, modelRoutesText } from './routes.js';
import { surfaceOf } from './surface.js';

const REPORT = 'tests/compatibility/api-report.txt';

const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8')) as {
  name: string;
  exports: Record<string, string | { types: string }>;
};
const entries = Object.entries(exports).flatMap(([path, entry]) =>
  typeof entry === 'string' ? [] : [[name + path.slice(1), entry.types] as const],
);
const { sections, faults } = surfaceOf(Object.fromEntries(entries));
// A class may be exported as a type alone, which its declaration does not show.
const values = await Promise.all(
  entries.map(async ([entry]) => [
    `Values that ${entry} exports`,
    Object.keys((await import(entry)) as object)
      .sort()
      .join('\n'),
  ]),
);
const report = [
  ...sections,
  ...values,
  ['The command', commandsText(newProgram())],
  ['HTTP routes of a job', await jobRoutesText()],
  ['HTTP routes of freshet serve', await modelRoutesText()],
  ['Prometheus metrics', metricsText()],
]
  .map(([title, text]) => `# ${title}\n\n${text}\n`)
  .join('\n');

if (process.argv.includes('--update')) {
  writeFileSync(REPORT, report);
} else if (report !== readFileSync(REPORT, 'utf8')) {
  spawnSync('diff', ['-u', REPORT, '-'], { input: report, stdio: ['pipe', 'inherit', 'inherit'] });
  console.error(`The public surface differs from ${REPORT}. If that is meant, run "npm run update:api".`);
  process.exitCode = 1;
}
for (const fault of faults) console.error(fault);
if (faults.length > 0) process.exitCode = 1;
