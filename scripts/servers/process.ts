import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

export const LOOPBACK = '127.0.0.1';

export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, LOOPBACK));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** A server in a child process, which can be stopped and started again on the same files. It does not outlive this process. */
export class ServerProcess {
  private child?: ChildProcess;
  private readonly onExit = (): void => void this.child?.kill(this.abruptly);

  constructor(
    private readonly command: [program: string, args: string[], options?: SpawnOptions],
    /** What it prints once it takes requests. */
    private readonly ready: RegExp,
    /** The signal that ends it at once, as a crash would. */
    private readonly abruptly: NodeJS.Signals,
  ) {}

  get pid(): number | undefined {
    return this.child?.pid;
  }

  async start(): Promise<void> {
    const [program, args, options] = this.command;
    const child = (this.child = spawn(program, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] }));
    process.on('exit', this.onExit);
    let [log, isReady] = ['', false];
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (text: Buffer) => {
        log = log.slice(-4000) + String(text);
        isReady ||= this.ready.test(log);
      });
    }
    for (const deadline = Date.now() + 150_000; !isReady; await sleep(50)) {
      if (child.exitCode !== null || Date.now() > deadline)
        throw new Error(`${program} did not start:\n${log}`);
    }
  }

  async crash(): Promise<void> {
    const { child } = this;
    process.off('exit', this.onExit);
    if (child?.exitCode !== null || child.signalCode !== null) return;
    child.kill(this.abruptly);
    await once(child, 'exit');
  }
}

export async function hasContainerRuntime(): Promise<boolean> {
  const { getContainerRuntimeClient } = await import('testcontainers');
  return getContainerRuntimeClient().then(
    () => true,
    () => false,
  );
}
