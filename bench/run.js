// `npm run bench [-- PART...]` measures Postern beside its baselines. This process is the load generator.
import { execFile } from 'node:child_process';
import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs, promisify } from 'node:util';
import { openStorage } from '../dist/platform/database/open.js';
import { consoleAs } from '../test/support/admin.js';
import { freePort } from '../test/support/network.js';
import { ownPostgresql } from '../test/support/postgresql.js';
import { median } from './support/figures.js';
import { inTurns, load } from './support/load.js';
import { seed } from './support/seed.js';
import {
  benchFile,
  MASTER_KEY,
  scratch,
  startBetterAuth,
  startFastify,
  startPostern,
  startProvider,
} from './support/servers.js';
import * as work from './support/work.js';

const number = (value) => ({ type: 'string', default: String(value) });
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seconds: number(3), rounds: number(5), minutes: number(10), users: number(1_000_000) },
});
const timing = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, Number(value)]));

const on = (server, task) => ({ port: server.port, work: task });
const LINES = {
  'Client credentials, RS256': (server) => on(server, work.clientCredentials(server, 'RS256')),
  'Client credentials, ES256': (server) => on(server, work.clientCredentials(server, 'ES256')),
  Refresh: (server) => on(server, work.refresh(server)),
  'Introspection, opaque': (server) => on(server, work.introspection(server.opaqueToken)),
  // The bare provider does not introspect JWTs.
  'Introspection, JWT': (server) => on(server, work.introspection(server.jwt ?? server.opaqueToken)),
  '/verify, API key': (server) => on(server, work.verification(server.apiKey)),
  '/verify, JWT': (server) => on(server, work.verification(server.jwt)),
  'Password sign-in': (server) => on(server, work.signIn(server)),
};

/** `baselines` is by name. */
async function compare(line, own, baselines) {
  const [first, ...others] = await inTurns([own, ...Object.values(baselines)], timing);
  const show = ({ rate, p99 }) => `${rate.toFixed(0)}/s${p99 ? `, p99 ${p99.toFixed(1)} ms` : ''}`;
  for (const [i, name] of Object.keys(baselines).entries())
    console.log(
      `${line.padEnd(26)} ${show(first).padEnd(23)} ${others[i].ratio.toFixed(2)}× ${name} (${show(others[i])})`,
    );
}

const besideProvider =
  (...lines) =>
  async (postern) => {
    const provider = await startProvider();
    for (const line of lines) {
      const alg = /[RE]S256/.exec(line)?.[0];
      const peer = alg && (await startBetterAuth(alg));
      await compare(line, LINES[line](postern), {
        'the bare provider': LINES[line](provider),
        ...(peer && { 'better-auth': LINES[line](peer) }),
      });
      await peer?.stop();
    }
    console.log(
      `  memory: ${postern.megabytes().toFixed(0)} MB; the bare provider ${provider.megabytes().toFixed(0)} MB`,
    );
    await provider.stop();
  };

const PARTS = {
  tokens: besideProvider('Client credentials, RS256', 'Client credentials, ES256'),
  refresh: besideProvider('Refresh'),
  introspection: besideProvider('Introspection, opaque', 'Introspection, JWT'),

  async verify(postern) {
    const fastify = await startFastify();
    for (const line of ['/verify, API key', '/verify, JWT'])
      await compare(line, LINES[line](postern), { 'the empty route': on(fastify, work.emptyRoute) });
    await fastify.stop();
  },

  async 'sign-in'(postern) {
    const measure = async (seconds) => ({
      rate: Number(
        (await promisify(execFile)(process.execPath, [benchFile('baselines/argon2.js'), seconds])).stdout,
      ),
    });
    await compare('Password sign-in', LINES['Password sign-in'](postern), { 'raw argon2id': { measure } });
  },

  async flood(postern) {
    const tokens = () => load(LINES['Client credentials, RS256'](postern), timing.seconds);
    const rounds = [];
    await tokens();
    for (let round = 0; round < timing.rounds; round++) {
      const quiet = await tokens();
      const flood = load(on(postern, work.wrongPasswords), timing.seconds + 1);
      await sleep(1000);
      rounds.push({ quiet: quiet.p99, loud: (await tokens()).p99, guesses: (await flood).rate });
    }
    const of = (pick) => median(rounds.map(pick)).toFixed(1);
    console.log(
      `Token p99 in a flood       ${of(({ loud }) => loud)} ms at ${of(({ guesses }) => guesses)} guesses/s: ${of(({ loud, quiet }) => loud / quiet)}× its quiet value (${of(({ quiet }) => quiet)} ms)`,
    );
  },

  async start() {
    const rounds = [];
    // The first start of each makes its keys.
    for (let round = 0; round <= timing.rounds; round++) {
      const times = [];
      for (const start of [() => startPostern('start'), startProvider]) {
        const server = await start();
        times.push(server.readyMs);
        await server.stop();
      }
      if (round > 0) rounds.push(times);
    }
    const of = (pick, digits) => median(rounds.map(pick)).toFixed(digits);
    console.log(
      `Start to ready             ${of(([own]) => own, 0)} ms: ${of(([own, bare]) => own / bare, 2)}× the bare provider (${of(([, bare]) => bare, 0)} ms)`,
    );
  },

  async memory() {
    await (await startPostern('memory')).stop();
    const postern = await startPostern('memory');
    await sleep(15_000);
    console.log(`Memory, idle               ${postern.megabytes().toFixed(0)} MB`);
    const [lines, peaks] = [Object.values(LINES).map((line) => line(postern)), []];
    for (let minute = 0; minute < timing.minutes; minute++) {
      const samples = [];
      for (const line of lines) {
        await load(line, 60 / lines.length);
        samples.push(postern.megabytes());
      }
      peaks.push(Math.max(...samples).toFixed(0));
    }
    console.log(`Memory, under each load    ${peaks.join(', ')} MB, the most in each minute`);
    await postern.stop();
  },

  async size() {
    const servers = [];
    for (const users of [timing.users, timing.users / 10]) {
      const storage = await openStorage({
        database: { dialect: 'sqlite', path: join(scratch, `${users}`, 'postern.db') },
        dataDir: scratch,
        masterKey: MASTER_KEY,
      });
      await seed(storage, users);
      await storage.db.$disconnect();
      const server = await startPostern(`${users}`);
      const cookie = await (await consoleAs(server)).jar.getCookieString(server.issuer);
      servers.push(Object.assign(server, { search: on(server, work.consoleSearch(cookie, users)) }));
    }
    console.log(`With ${timing.users} users and tokens:`);
    for (const [line, of] of Object.entries({ ...LINES, "The console's search": ({ search }) => search }))
      await compare(line, of(servers[0]), { 'a tenth as many': of(servers[1]) });
    for (const server of servers) await server.stop();
  },

  async postgresql() {
    const [database, port] = [await ownPostgresql(), await freePort()];
    const url = `${database.url}/postgres`;
    try {
      const postern = await startPostern('cluster', { POSTERN_DATABASE_URL: url, COUNT_PORT: port }, [
        `--import=${benchFile('support/count-queries.js')}`,
      ]);
      const counts = async () => (await fetch(`http://127.0.0.1:${port}`)).json();
      console.log('On PostgreSQL:');
      for (const [line, of] of Object.entries(LINES)) {
        const task = of(postern);
        await load(task, timing.seconds);
        const [before, { count, rate }, after] = [
          await counts(),
          await load(task, timing.seconds),
          await counts(),
        ];
        const each = (name) => (after[name] - before[name]) / count;
        console.log(
          `${line.padEnd(26)} ${rate.toFixed(0)}/s, each with ${each('queries').toFixed(3)} queries and ${each('microseconds').toFixed(0)} µs of CPU`,
        );
      }
      await postern.stop();

      const storage = await openStorage({
        database: { dialect: 'postgresql', url },
        dataDir: scratch,
        masterKey: MASTER_KEY,
      });
      const bytes = async () =>
        Number((await storage.db.$queryRaw`SELECT pg_database_size(current_database()) AS size`)[0].size);
      const empty = await bytes();
      await seed(storage, 100_000);
      console.log(
        `A user, with a grant, a token and an event: ${(((await bytes()) - empty) / 100_000).toFixed(0)} bytes`,
      );
      await storage.db.$disconnect();
    } finally {
      await database.remove();
    }
  },
};

const unknown = positionals.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) throw new Error(`There is no part ${unknown}. The parts are: ${Object.keys(PARTS).join(', ')}.`);
console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node.js ${process.versions.node}`,
);
const postern = await startPostern('main');
for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) await PARTS[name](postern);
await postern.stop();
