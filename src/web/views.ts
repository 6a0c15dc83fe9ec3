import { hash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import view from '@fastify/view';
import { Eta } from 'eta';
import type { FastifyInstance } from 'fastify';
import { packageFile } from '../platform/package-files.ts';

const CONTENT_TYPES: Record<string, string> = {
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** Adds `reply.viewAsync`, and serves the assets under URLs that change with their content. */
export async function registerViews(server: FastifyInstance, basePath: string): Promise<void> {
  const assets: Record<string, string> = {};
  for (const name of readdirSync(packageFile('views/assets'))) {
    const content = readFileSync(packageFile(`views/assets/${name}`));
    const path = `${basePath}/assets/${name}`;
    assets[name] = `${path}?v=${hash('sha256', content).slice(0, 12)}`;
    server.get(path, (_request, reply) =>
      reply
        .type(CONTENT_TYPES[extname(name)] ?? 'application/octet-stream')
        .header('cache-control', 'public, max-age=31536000, immutable')
        .send(content),
    );
  }
  await server.register(view, {
    engine: { eta: new Eta() },
    root: packageFile('views'),
    viewExt: 'eta',
    production: true,
    defaultContext: { base: basePath, assets },
  });
}
