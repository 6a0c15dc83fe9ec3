import { Command } from 'commander';
import type { FieldChange } from '../features/base/events/events.ts';
import { LABELS } from '../features/workflows/administration/collections/collection.ts';
import type { Difference } from '../features/workflows/administration/differences.ts';
import { describeLeftovers } from '../features/workflows/declared-config/apply.ts';
import { ConfigFile } from '../features/workflows/declared-config/config-file.ts';
import { describeTakeover } from '../features/workflows/declared-config/takeovers.ts';
import { readEnvironment } from '../platform/environment.ts';
import { Variables } from '../platform/variables.ts';
import { withDeployment } from './deployment.ts';

const SIGNS = { create: '+', update: '~', delete: '-' };

interface Options {
  prune?: boolean;
  json?: boolean;
}

export function planCommand(): Command {
  return command(
    'plan',
    'Show what apply would change. Exits with 0 for nothing, and 2 for something',
  ).action(
    async (path: string, options: Options) =>
      void (process.exitCode = (await run(path, options, true)) > 0 ? 2 : 0),
  );
}

export function applyCommand(): Command {
  return command('apply', 'Make the database match a config file, all or nothing').action(
    async (path: string, options: Options) => {
      await run(path, options, false);
    },
  );
}

function command(name: string, description: string): Command {
  return new Command(name)
    .description(description)
    .argument('<file>', 'a YAML or JSON config file')
    .option('--prune', 'also delete what a file once declared and this one does not')
    .option('--json', 'print the changes as JSON');
}

/** Returns the number of changes. */
async function run(path: string, { prune, json }: Options, dryRun: boolean): Promise<number> {
  const variables = Variables.load();
  const file = new ConfigFile(path, variables, readEnvironment(variables).issuer);
  const { differences, takeovers, warnings, leftovers } = await withDeployment(
    { migrate: !dryRun, whenEmpty: dryRun ? 'pretend' : 'create' },
    ({ features }) => features.declaredConfig.apply(file, { prune, dryRun }),
  );
  if (json) {
    console.log(JSON.stringify({ changes: differences, takeovers, warnings, leftovers }, null, 2));
  } else {
    const notes = [
      ...takeovers.map(describeTakeover),
      ...warnings.map((warning) => `Warning: ${warning}`),
      ...(leftovers.length > 0 ? [describeLeftovers(leftovers)] : []),
    ];
    console.log([...differences.map(describe), summary(differences, dryRun), ...notes].join('\n\n'));
  }
  return differences.length;
}

function describe({ action, kind, name, changes }: Difference): string {
  const heading = `${SIGNS[action]} ${kind === 'settings' ? kind : `${LABELS[kind]} ${name}`}`;
  return [heading, ...(action === 'delete' ? [] : changes.flatMap((change) => linesOf(change, action)))].join(
    '\n    ',
  );
}

function linesOf({ field, before, after, secret }: FieldChange, action: Difference['action']): string[] {
  const show = (value: unknown): string => JSON.stringify(value) ?? '(none)';
  if (secret) return [`${field}: (secret${action === 'update' ? ', changed' : ''})`];
  if (action === 'create') return [`${field}: ${show(after)}`];

  // For a list or a map, show only the members that are added or removed.
  const membersOf = (value: unknown): string[] =>
    Array.isArray(value)
      ? value.map(show)
      : typeof value === 'object' && value
        ? Object.entries(value).map(([key, item]) => `${key}: ${show(item)}`)
        : [];
  const [old, next] = [membersOf(before), membersOf(after)];
  const members = [
    ...old.filter((one) => !next.includes(one)).map((one) => `  - ${one}`),
    ...next.filter((one) => !old.includes(one)).map((one) => `  + ${one}`),
  ];
  return members.length > 0 && typeof before === typeof after
    ? [`${field}:`, ...members]
    : [`${field}: ${show(before)} -> ${show(after)}`];
}

function summary(differences: Difference[], dryRun: boolean): string {
  if (differences.length === 0) return 'Nothing to change.';
  const counts = Object.keys(SIGNS).map(
    (verb) =>
      `${differences.filter(({ action }) => action === verb).length} ${dryRun ? `to ${verb}` : `${verb}d`}`,
  );
  return `${dryRun ? 'Plan' : 'Applied'}: ${counts.join(', ')}.`;
}
