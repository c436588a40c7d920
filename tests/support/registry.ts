import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** A stand-in for Confluent's Schema Registry, with the two routes of its published API that a client needs. */
export async function standInRegistry(userInfo = undefined) {
  const registry = { url: '', schemas: [], subjects: [], outages: 0 };
  const server = createServer(async (request, response) => {
    const answer = (status, body) => response.writeHead(status).end(JSON.stringify(body));
    if (registry.outages-- > 0) return answer(503, {});
    if (userInfo && request.headers.authorization !== `Basic ${btoa(userInfo)}`)
      return answer(401, { error_code: 401, message: 'Unauthorized' });
    const [, subject] = /^\/subjects\/(.+)\/versions$/.exec(request.url) ?? [];
    if (subject && request.method === 'POST') {
      registry.subjects.push(subject);
      return answer(200, { id: registry.schemas.push(JSON.parse((await json(request)).schema)) });
    }
    const schema = registry.schemas[/^\/schemas\/ids\/(\d+)$/.exec(request.url)?.[1] - 1];
    return schema
      ? answer(200, { schema: JSON.stringify(schema) })
      : answer(404, { error_code: 40403, message: 'Schema not found' });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return Object.assign(registry, { url: `http://127.0.0.1:${server.address().port}` });
}
