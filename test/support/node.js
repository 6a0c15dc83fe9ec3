import { onTestFinished } from 'vitest';
import { Endpoint } from './endpoint.js';
import { freePort } from './network.js';
import { postern } from './process.js';

/** `postern serve` as a process of its own, on a port of its own, until the test ends. */
export async function startNode(deployment, overrides) {
  const port = await freePort();
  const process = postern(deployment, ['serve'], { POSTERN_PORT: String(port), ...overrides });
  onTestFinished(() => process.stop('SIGKILL'));
  const [, issuer] = await process.waitFor(/Postern is ready at (\S+)\n/);
  return Object.assign(new Endpoint(), { issuer, port, process });
}
