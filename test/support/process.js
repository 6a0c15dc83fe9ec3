import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export const BIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Starts a program. `waitFor` resolves with the first match in its output; `exited` with all that it printed. */
export function launch(command, args, options) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (data) => (output[name] += data));
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  return {
    pid: child.pid,
    stdin: child.stdin,
    output,
    exited,
    waitFor: (pattern) =>
      new Promise((resolve, reject) => {
        const look = () => pattern.test(output.stdout) && resolve(pattern.exec(output.stdout));
        child.stdout.on('data', look);
        look();
        void exited.then(() =>
          reject(new Error(`Exited before printing ${pattern}:\n${output.stdout}${output.stderr}`)),
        );
      }),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return exited;
    },
  };
}

/** Runs the built `postern` command in a deployment. */
export function postern({ folder, env }, args, overrides) {
  return launch(process.execPath, [BIN, ...args], { cwd: folder, env: { ...env, ...overrides } });
}
