import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { travel } from '../support/clock.js';
import { DATABASE, deploy } from '../support/deployment.js';
import { basic } from '../support/endpoint.js';
import { configWith, serviceClient } from '../support/fixtures.js';
import { freePort } from '../support/network.js';
import { startNode } from '../support/node.js';
import { postern } from '../support/process.js';
import { ownServer, secondServer } from '../support/server.js';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

test('workers share the port and the metrics, and one that dies is replaced without applying the config again', async () => {
  const metricsPort = await freePort();
  const deployment = await deploy(configWith(), {
    POSTERN_WORKERS: '2',
    POSTERN_METRICS_PORT: String(metricsPort),
  });
  const node = await startNode(deployment);
  const workers = () =>
    execFileSync('pgrep', ['-P', node.process.pid]).toString().trim().split('\n').map(Number);
  const first = workers();
  expect([first.length, node.process.output.stdout.match(/setup\?token/g).length]).toEqual([2, 1]);

  // Each request has a connection of its own, and so goes to the next worker.
  expect((await node.refresh((await node.tokens()).refresh_token)).status).toBe(200);
  for (let i = 0; i < 6; i++) await node.serviceToken();
  expect(await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text()).toContain(
    'reason="client_credentials"} 6',
  );

  deployment.writeConfig(configWith({ clients: [serviceClient('service', { disabled: true })] }));
  await postern(deployment, ['apply', deployment.env.POSTERN_CONFIG]).exited;
  deployment.writeConfig(configWith({ clients: [serviceClient('service', { disabled: false })] }));
  for (const pid of first) process.kill(pid, 'SIGKILL');
  await vi.waitFor(() => expect(workers().filter((pid) => !first.includes(pid))).toHaveLength(2), 30_000);
  await vi.waitFor(async () => expect((await node.serviceToken()).status).toBe(401), 30_000);
  expect((await node.process.stop()).code).toBe(0);

  const refused = await postern(deployment, ['serve'], { POSTERN_MASTER_KEY: 'x'.repeat(32) }).exited;
  expect([refused.code, refused.stderr.match(/does not open this database/g).length]).toEqual([1, 1]);
});

test('nodes share their throttles, their revocations and the sweeping', async () => {
  const one = await ownServer({ clients: [serviceClient('plain', { scope: undefined })] });
  const nodes = [one, await secondServer(one)];
  const statuses = [];
  for (let i = 0; i < 11; i++)
    statuses.push((await (await nodes[i % 2].browser().open('/account')).signIn('ada', 'wrong')).status);
  expect(statuses).toEqual([...Array(10).fill(400), 429]);

  const { access_token: token } = (await one.serviceToken('plain')).body;
  const active = () => Promise.all(nodes.map((node) => node.isActive(token, 'plain')));
  expect(await active()).toEqual([true, true]);
  await one.as('plain', '/revoke', { token });
  expect(await one.isActive(token, 'plain')).toBe(false);
  travel(1);
  expect(await active()).toEqual([false, false]);

  await one.app.jobs.sweep.run();
  await one.db.spentValue.create({ data: { hash: 'old', expiresAt: new Date(0) } });
  await nodes[1].app.jobs.sweep.run();
  expect(await one.db.spentValue.count()).toBe(1);
  travel(60);
  await nodes[1].app.jobs.sweep.run();
  expect(await one.db.spentValue.count()).toBe(0);
});

test('a rolling restart drops no request', async () => {
  const deployment = await deploy(configWith({ settings: { refresh_grace: '0s' } }), {
    POSTERN_SHUTDOWN_DELAY: '2',
  });
  const nodes = [await startNode(deployment), await startNode(deployment)];
  const tokens = [];
  for (let i = 0; i < 4; i++) tokens.push((await nodes[0].tokens()).refresh_token);

  // A balancer that keeps connections open, follows /readyz, and never tries a request again.
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  let [ready, done, turn] = [[...nodes], false, 0];
  const probing = (async () => {
    for (; !done; await sleep(100)) {
      const answers = await Promise.all(
        nodes.map((node) =>
          node.json('/readyz').then(
            ({ status }) => status === 200 && node,
            () => false,
          ),
        ),
      );
      ready = answers.filter(Boolean);
    }
  })();
  const served = new Set();
  const clients = tokens.map(async (token) => {
    while (!done) {
      const node = ready[turn++ % ready.length];
      const sent = request({
        host: '127.0.0.1',
        port: node.port,
        path: '/token',
        method: 'POST',
        agent,
        headers: { ...FORM, ...basic('web') },
      });
      const [response] = await once(sent.end(`grant_type=refresh_token&refresh_token=${token}`), 'response');
      expect(response.statusCode).toBe(200);
      token = JSON.parse(await text(response)).refresh_token;
      served.add(node);
    }
  });
  const restarting = (async () => {
    for (const i of [0, 1]) {
      await vi.waitFor(() => expect(nodes.every((node) => served.has(node))).toBe(true), 20_000);
      expect((await nodes[i].process.stop()).code).toBe(0);
      nodes[i] = await startNode(deployment);
    }
    await vi.waitFor(() => expect(served.size).toBe(4), 20_000);
  })().finally(() => (done = true));
  await Promise.all([restarting, probing, ...clients]);
});

test.runIf(DATABASE === 'sqlite')(
  'more requests than it will hold get 503 with Retry-After, and the rest are served',
  async () => {
    const node = await startNode(await deploy());
    await node.serviceToken();
    const sockets = [];
    onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
    // Asking once shows that each has been accepted.
    for (let i = 0; i < 900; i++) {
      sockets.push(connect(node.port, '127.0.0.1'));
      sockets[i].write('GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n');
      await once(sockets[i], 'data');
    }
    // Stopped while they are sent, it finds them all at once.
    process.kill(node.process.pid, 'SIGSTOP');
    const body = 'grant_type=client_credentials';
    const headers = Object.entries({
      host: 'x',
      connection: 'close',
      'content-length': body.length,
      ...FORM,
      ...basic('service'),
    });
    const message = `POST /token HTTP/1.1\r\n${headers.map((pair) => pair.join(': ')).join('\r\n')}\r\n\r\n${body}`;
    const replies = sockets.map((socket) => text(socket));
    await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.write(message, resolve))));
    process.kill(node.process.pid, 'SIGCONT');

    const kinds = Object.groupBy(await Promise.all(replies), (reply) =>
      /^HTTP\/1.1 503[^]*retry-after: \d/.test(reply) ? 'shed' : reply.slice(9, 12),
    );
    expect(Object.keys(kinds)).toEqual(['200', 'shed']);
    expect(kinds[200].length).toBeGreaterThanOrEqual(512);
    expect((await node.serviceToken()).status).toBe(200);
  },
);

test.runIf(DATABASE === 'sqlite').each([
  ['without a body', '\r\n'],
  ['with a body', 'content-length: 1\r\n\r\nx'],
])('requests %s that one connection pipelines take only half of the places', async (_name, rest) => {
  const node = await startNode(await deploy());
  const socket = connect(node.port, '127.0.0.1');
  const replies = text(socket);
  // Each waits for a write. They are short, so that all come in one read and none can finish before the last.
  socket.write(
    `GET /recover?token=x HTTP/1.1\r\nhost: x\r\n${rest}`.repeat(300) +
      'GET /readyz HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n',
  );
  const statuses = (await replies).match(/(?<=HTTP\/1.1 )\d+/g);
  expect([statuses.indexOf('503'), statuses.at(-1)]).toEqual([256, '200']);
});

test('an address with a zone, from a proxy, is no fault', async () => {
  const node = await startNode(await deploy(), { POSTERN_TRUST_PROXY: '127.0.0.1' });
  const reply = await node.serviceToken('service', {}, { 'x-forwarded-for': '192.0.2.1, fe80::1%eth0.1' });
  expect(reply.status).toBe(200);
});
