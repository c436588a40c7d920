import { mkdirSync, symlinkSync } from 'node:fs';
import { delimiter, dirname, resolve } from 'node:path';
import { expect } from 'vitest';
import { freePorts } from '../../scripts/servers/process.js';
import { launch, project, until } from '../support/command.js';
import { folder } from '../support/files.js';

export const commandsOf = (code) =>
  code.replaceAll('\\\n', '').replaceAll('npm run freshet --', 'freshet').trim().split('\n');

/** A reader's shell in the folder `cwd`, with free ports in place of those in the docs. `broker` gives Kafka's address. */
export async function openTerminal(cwd, broker) {
  const home = folder({ '.curlrc': 'silent\nshow-error\nfail-with-body\nnoproxy = "*"\n' });
  mkdirSync(home.path('bin'));
  symlinkSync(project('bin/freshet.js'), home.path('bin/freshet'));
  const PATH = [home.path('bin'), dirname(process.execPath), process.env.PATH].join(delimiter);
  const [http, postgres] = await freePorts(2);
  const shell = (line) =>
    launch('bash', ['-eo', 'pipefail', '-c', line], { cwd, env: { PATH, CURL_HOME: home.root } });
  let job, last;

  async function stopJob() {
    if (!job) return;
    job.child.kill('SIGINT');
    const { code, stderr } = await job.ended;
    expect(code, stderr).toBe(0);
    job = undefined;
  }

  async function startJob(line) {
    await stopJob();
    // Only a port tells that a job is under way.
    const command = line.replace(/\s+#.*/, '');
    job = shell(`exec ${command}${command.includes('--port') ? '' : ` --port ${http}`}`);
    await until(async () => {
      expect(job.child.exitCode, job.output.stderr).toBe(null);
      return (await fetch(`http://127.0.0.1:${http}/readyz`).catch(() => undefined))?.ok;
    }, line);
  }

  async function finish(line) {
    const { code, stdout, stderr } = await shell(line).ended;
    expect(code, `${line}\n${stdout}${stderr}`).toBe(0);
    last = { line, stdout };
  }

  return {
    cwd: () => cwd,
    stopJob,

    async type(code) {
      for (const typed of commandsOf(code)) {
        const line = typed
          .replace(/\b8080\b/g, http)
          .replace(/\b5433\b/g, postgres)
          .replaceAll('localhost:9092', typed.includes(':9092') && (await broker()));
        if (line.startsWith('cd ')) cwd = resolve(cwd, line.slice(3));
        else await (/^freshet (run|serve) /.test(line) ? startJob(line) : finish(line));
      }
    },

    /** Checks what the last command printed. A live job may be behind, so it is asked again. */
    async printed(check) {
      let tries = 0;
      const poll = async () => {
        if (tries++ > 0) await finish(last.line);
        return check(last.stdout) || last.stdout;
      };
      if (job) await expect.poll(poll, { timeout: 60_000, interval: 200 }).toBe(true);
      else expect(await poll()).toBe(true);
    },
  };
}
