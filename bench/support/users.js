import { randomBytes, randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';

/** A CSV of users with random ids, in no useful order, each with a role and a bcrypt hash. */
export function writeUsers(path, count) {
  function* rows() {
    yield 'id,email,name,email_verified,roles,password_hash\n';
    for (let i = 0; i < count; i++) {
      const n = (i * 7919) % count;
      const hash = `$2b$10$${randomBytes(40).toString('base64').slice(0, 53).replaceAll('+', '.')}`;
      yield `${randomUUID()},user${n}@example.com,Given${n % 5000} Family${n % 70_000},true,team${n % 10},${hash}\n`;
    }
  }
  return pipeline(rows, createWriteStream(path));
}
