// Reads the files in apps/, and fills in their placeholders.
import { readdirSync, readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { z } from 'zod';
import { packageFile } from '../../../platform/package-files.ts';
import { roleName } from '../../base/input/fields.ts';

export const settingsBlock = z.strictObject({
  title: z.string().describe("A file, or a page of the app's settings"),
  language: z.string(),
  text: z.string(),
});

const appFile = z.strictObject({
  name: z.string(),
  summary: z.string(),
  /** An example of the app's base URL. An app that needs none, such as a command-line tool, has none. */
  url: z.url().optional(),
  /** The app's own documentation and source that the file was written from. */
  sources: z.array(z.url()).min(1),
  /** The version that `npm run test:interop` runs. Without it, the file has never been tried with the app. */
  tested: z.coerce.string().optional(),
  /** The roles that the settings refer to. They are created, with no scopes and no users. */
  roles: z.array(roleName).default([]),
  /** The client's fields, as in the config file. */
  client: z.record(z.string(), z.unknown()),
  settings: z.array(settingsBlock).min(1),
  notes: z.array(z.string()).default([]),
});

export type App = z.infer<typeof appFile> & { id: string };

export function readApps(): App[] {
  return readdirSync(packageFile('apps'))
    .filter((name) => name.endsWith('.yaml'))
    .map((name) => ({
      id: name.replace(/\.yaml$/, ''),
      ...appFile.parse(parse(readFileSync(packageFile(`apps/${name}`), 'utf8'))),
    }))
    .toSorted((a, b) => a.name.localeCompare(b.name, 'en'));
}

export interface Deployment {
  issuer: string;
  url?: string;
  clientId: string;
  clientSecret: string;
}

/** Replaces placeholders such as {{url}} in all of an app's texts. Any other {{…}} is the app's own, and stays. */
export function fillIn(app: App, { issuer, url, clientId, clientSecret }: Deployment): App {
  const { origin, protocol, host, hostname, pathname } = URL.parse(url ?? '') ?? {};
  const values = new Map(
    Object.entries({
      url,
      origin,
      scheme: protocol?.slice(0, -1),
      host,
      hostname,
      path: pathname?.replace(/\/$/, ''),
      issuer,
      issuer_origin: new URL(issuer).origin,
      client_id: clientId,
      client_secret: clientSecret,
    }),
  );
  const fill = (_key: string, value: unknown): unknown =>
    typeof value === 'string'
      ? value.replaceAll(/\{\{(\w+)\}\}/g, (whole, name: string) => values.get(name) ?? whole)
      : value;
  return JSON.parse(JSON.stringify(app), fill) as App;
}
