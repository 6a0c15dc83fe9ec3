// Checks one password with Postern's parameters, on every thread that Node.js has, and prints the rate.
import { argon2id, hash, verify } from 'argon2';

const stored = await hash('password', { type: argon2id, memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 });
const start = performance.now();
let count = 0;
await Promise.all(
  Array.from({ length: 4 }, async () => {
    for (; performance.now() - start < process.argv[2] * 1000; count++)
      if (!(await verify(stored, 'password'))) throw new Error('The password did not match');
  }),
);
console.log((count * 1000) / (performance.now() - start));
