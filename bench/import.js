// Times `postern import`, `backup` and `restore` beside a running server: `node bench/import.js [USERS...]`.
// Meanwhile one client refreshes its token in a loop, which is a write each time.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Endpoint } from '../test/support/endpoint.js';
import { configWith } from '../test/support/fixtures.js';
import { freePort } from '../test/support/network.js';
import { postern } from '../test/support/process.js';
import { percentile } from './support/figures.js';
import { writeUsers } from './support/users.js';

const REPORT_MEMORY = "process.on('exit',()=>console.error(process.resourceUsage().maxRSS))";

for (const count of process.argv.length > 2 ? process.argv.slice(2).map(Number) : [100_000, 1_000_000]) {
  const [folder, port] = [mkdtempSync(join(tmpdir(), 'postern-bench-')), await freePort()];
  const env = {
    POSTERN_PORT: String(port),
    POSTERN_MASTER_KEY: 'the-master-key-of-this-benchmark',
    POSTERN_LOG_LEVEL: 'error',
  };
  writeFileSync(join(folder, 'postern.json'), JSON.stringify(configWith()));
  await writeUsers(join(folder, 'users.csv'), count);
  const server = postern({ folder, env }, ['serve'], { POSTERN_CONFIG: 'postern.json' });
  try {
    const [, issuer] = await server.waitFor(/is ready at (\S+)/);
    const client = Object.assign(new Endpoint(), { issuer, port });
    let token = (await client.tokens()).refresh_token;
    for (const { args, more } of [
      { args: ['import', 'users.csv'] },
      { args: ['backup', 'backup.gz'] },
      { args: ['restore', 'backup.gz'], more: { POSTERN_DATA_DIR: 'restored' } },
    ]) {
      const [start, waits] = [performance.now(), []];
      const NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(REPORT_MEMORY)}`;
      let result;
      void postern({ folder, env }, args, { NODE_OPTIONS, ...more }).exited.then((exit) => (result = exit));
      while (!result) {
        const asked = performance.now();
        const { status, body } = await client.refresh(token);
        if (status !== 200) throw new Error(`The server answered ${status} during the ${args[0]}`);
        waits.push(performance.now() - asked);
        token = body.refresh_token;
        await sleep(20);
      }
      if (result.code !== 0) throw new Error(result.stderr);
      const seconds = ((performance.now() - start) / 1000).toFixed(1);
      const [median, p99, most] = [0.5, 0.99, 1].map((share) => percentile(waits, share).toFixed(0));
      console.log(
        `${args[0]} of ${count} users: ${seconds} s, ${(result.stderr / 1024).toFixed(0)} MB. A refresh meanwhile: median ${median} ms, p99 ${p99} ms, most ${most} ms`,
      );
    }
  } finally {
    await server.stop();
    rmSync(folder, { recursive: true });
  }
}
