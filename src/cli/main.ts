#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { isDatabaseUnavailable } from '../platform/database/errors.ts';
import { messageOf, OperatorError } from '../platform/errors.ts';
import { packageFile } from '../platform/package-files.ts';
import { keysCommand } from './keys.ts';
import { serveCommand } from './serve.ts';

const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as { version: string };

const program = new Command('postern')
  .description('A self-hosted OAuth 2.1 and OpenID Connect authorization server.')
  .version(version)
  .addCommand(serveCommand())
  .addCommand(keysCommand());

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof OperatorError) console.error(error.message);
  else if (isDatabaseUnavailable(error)) console.error(`The database is not available: ${messageOf(error)}`);
  else console.error(error instanceof Error ? error.stack : error);
  process.exitCode = 1;
}
