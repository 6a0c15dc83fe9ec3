import { Command } from 'commander';
import { RECOVER_WITHIN } from '../features/users/recovery.ts';
import { MINUTE } from '../platform/clock.ts';
import { COMMAND_LINE, withDeployment } from './deployment.ts';

export function recoverCommand(): Command {
  return new Command('recover')
    .description('Print a one-time sign-in link, with which a new password can also be set')
    .argument('<user>', 'an email, a username or an id')
    .option('--enable', 'enable the user if they are disabled')
    .option('--json', 'print the link as JSON')
    .action((login: string, { enable, json }: { enable?: boolean; json?: boolean }) =>
      withDeployment({ migrate: false }, async ({ environment, features }) => {
        const url = `${environment.issuer}/recover?token=${await features.recovery.issueToken(login, COMMAND_LINE, { enable })}`;
        const text = `This link signs in as ${login}. It works once, for ${RECOVER_WITHIN / MINUTE} minutes:\n\n  ${url}\n`;
        console.log(json ? JSON.stringify({ url, expires_in: RECOVER_WITHIN }, null, 2) : text);
      }),
    );
}
