import type { Warn } from '../core/errors.js';
import type { JobView } from '../runtime/watch/view.js';
import { Access } from './access.js';
import type { HttpPort } from './http.js';
import type { Addresses, ServiceSettings } from './options.js';
import { Sandbox } from './sandbox/sandbox.js';

/** The ports of one job. */
export class Ports {
  private http?: HttpPort;
  private sandbox?: Sandbox;
  private serving?: Promise<void>;

  private constructor(private readonly settings: ServiceSettings) {}

  /** Binds all of them, or none. */
  static async open(settings: ServiceSettings): Promise<Ports> {
    const ports = new Ports(settings);
    const access = await Access.at(settings.host);
    try {
      if (settings.port !== undefined)
        ports.http = await (await import('./http.js')).HttpPort.open(access, settings.port);
    } catch (error) {
      await ports.close();
      throw error;
    }
    return ports;
  }

  get addresses(): Addresses {
    return { ...(this.http && { http: this.http.url }) };
  }

  serve(view: JobView, warn?: Warn): Promise<void> {
    return (this.serving = this.beginToAnswer(view, warn));
  }

  async close(): Promise<void> {
    await this.serving?.catch(() => {});
    await this.http?.close();
    await this.sandbox?.close();
  }

  private async beginToAnswer(view: JobView, warn?: Warn): Promise<void> {
    const { queryTimeout, queryMemory, queryRows } = this.settings;
    const sandbox = new Sandbox({ queryTimeout, queryMemory, queryRows, threads: 1 }, () => view.tables);
    this.sandbox = sandbox;
    await this.http?.serve(
      async (app) => (await import('./routes/index.js')).addJobRoutes(app, { view, sandbox }),
      warn,
    );
  }
}
