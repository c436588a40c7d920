// The HTTP routes, as running servers describe themselves.
import { spawn } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { run } from 'freshet';

const ANY_MODEL = 'tests/compatibility/releases/0.1.0/models/PipelineModel.json';

interface Schema {
  type?: string | string[];
  enum?: unknown[];
  anyOf?: Schema[];
  oneOf?: Schema[];
  items?: Schema;
  prefixItems?: Schema[];
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
  default?: unknown;
}

interface Body {
  content?: Record<string, { schema: Schema }>;
}

interface Operation {
  parameters?: { name: string; in: string; required?: boolean; schema: Schema }[];
  requestBody?: Body;
  responses: Record<string, Body>;
}

export async function jobRoutesText(): Promise<string> {
  const checkpoint = await mkdtemp(join(tmpdir(), 'freshet-api-'));
  const sources = { rows: { from: 'http://', schema: 'id int' } };
  try {
    const job = await run({ name: 'api', sources, queries: { out: 'FROM rows' } }, { port: 0, checkpoint });
    return await routesText(job.addresses.http!).finally(() => job.stop());
  } finally {
    await rm(checkpoint, { recursive: true });
  }
}

export async function modelRoutesText(): Promise<string> {
  const server = spawn(process.execPath, ['bin/freshet.js', 'serve', ANY_MODEL, '--port', '0']);
  try {
    for await (const line of createInterface(server.stderr)) {
      const address = /^serving POST (http:\/\/[^/]+)/.exec(line)?.[1];
      if (address) return await routesText(address);
      console.error(line);
    }
    throw new Error('freshet serve ended without giving its address');
  } finally {
    server.kill();
  }
}

async function routesText(address: string): Promise<string> {
  const token = process.env.FRESHET_TOKEN;
  const response = await fetch(`${address}/openapi.json`, {
    headers: token ? { authorization: `Bearer ${token}` } : {},
  });
  const { paths } = (await response.json()) as { paths: Record<string, Record<string, Operation>> };
  return Object.keys(paths)
    .sort()
    .flatMap((path) =>
      Object.entries(paths[path]).flatMap(([method, operation]) => [
        `${method.toUpperCase()} ${path}`,
        ...operationLines(operation).map((line) => `  ${line}`),
      ]),
    )
    .join('\n');
}

function operationLines({ parameters = [], requestBody, responses }: Operation): string[] {
  const bodyLines = (label: string, body?: Body): string[] =>
    Object.entries(body?.content ?? {}).map(([type, { schema }]) => `${label} ${type}: ${typeText(schema)}`);
  return [
    ...parameters.map((item) => `${item.in} ${fieldText(item.name, item.schema, item.required)}`),
    ...bodyLines('takes', requestBody),
    ...Object.entries(responses).flatMap(([status, body]) => bodyLines(status, body)),
  ];
}

function fieldText(name: string, schema: Schema, isRequired = false): string {
  const fallback = schema.default === undefined ? '' : ` = ${JSON.stringify(schema.default)}`;
  return `${name}${isRequired ? '' : '?'}: ${typeText(schema)}${fallback}`;
}

function typeText(schema: Schema): string {
  const {
    type = 'unknown',
    items,
    prefixItems,
    properties = {},
    required,
    additionalProperties: rest,
  } = schema;
  const choices =
    schema.enum?.map((value) => JSON.stringify(value)) ?? (schema.anyOf ?? schema.oneOf)?.map(typeText);
  if (choices) return choices.join(' | ');
  if (prefixItems) return `[${prefixItems.map(typeText).join(', ')}]`;
  if (type === 'array') return `Array<${typeText(items ?? {})}>`;
  if (type !== 'object') return [type].flat().join(' | ');
  const fields = Object.entries(properties).map(([name, field]) =>
    fieldText(name, field, required?.includes(name)),
  );
  if (rest) fields.push(`[name]: ${typeText(rest === true ? {} : rest)}`);
  return `{ ${fields.join('; ')} }`;
}
