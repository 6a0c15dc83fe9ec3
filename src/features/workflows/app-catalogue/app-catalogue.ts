import { z } from 'zod';
import { randomSecret } from '../../../platform/sealing.ts';
import type { Actor } from '../../base/events/events.ts';
import { displayText } from '../../base/input/fields.ts';
import { validate } from '../../base/input/validate.ts';
import { invalid, invalidFields, notFound } from '../../base/refusals/for-admins.ts';
import { roleSchema } from '../../directory/access/schema.ts';
import { isPlainHttp, plainHttpProblem } from '../../directory/clients/redirect-uris.ts';
import { clientSchema } from '../../directory/clients/schema.ts';
import type { Administration } from '../administration/administration.ts';
import type { Kind } from '../administration/collections/collection.ts';
import type { Warnings } from '../administration/warnings.ts';
import { type App, fillIn, readApps, settingsBlock } from './app-files.ts';

/** The URL and the id are pasted into config files and shells, so they may have nothing that needs quoting there. */
export const appClientRequest = z.strictObject({
  url: z
    .string()
    .trim()
    .refine(
      (text) =>
        /^https?:\/\/([\w.-]+|\[[\da-f:]+\])(:\d+)?(\/[\w.~/-]*)?$/i.test(text) &&
        text.length <= 500 &&
        URL.canParse(text),
      "must be the app's address, such as https://app.example.com, with no query",
    )
    .optional()
    .describe("The app's base URL. Required if the app has a url_example"),
  client_id: z
    .string()
    .trim()
    .regex(/^[A-Za-z\d][\w.-]{0,99}$/, 'must be up to 100 letters, digits or any of . _ -')
    .optional()
    .describe("The default is the app's id"),
  client_name: displayText(100).optional(),
});

export const appRecord = z.object({
  id: z.string(),
  name: z.string(),
  summary: z.string(),
  url_example: z.string().nullable(),
  tested: z
    .string()
    .nullable()
    .describe('The version of the app that the tests run. Null if it was never run'),
  sources: z.array(z.string()),
});

export type AppRecord = z.infer<typeof appRecord>;

export const appClientRecord = z.object({
  client_id: z.string(),
  client_secret: z.string().optional().describe('Only this answer has it'),
  roles: z.array(z.string()).describe('The roles that the settings refer to'),
  settings: z.array(settingsBlock),
  notes: z.array(z.string()),
  warnings: z
    .array(z.string())
    .describe('Roles that existed already, and the defaults that the client relaxes'),
});

interface Dependencies {
  administration: Administration;
  issuer: string;
  warnings: Warnings;
}

export class AppCatalogue {
  private apps?: App[];

  constructor(private readonly deps: Dependencies) {}

  list(): AppRecord[] {
    return this.all().map(({ id, name, summary, url, tested, sources }) => ({
      id,
      name,
      summary,
      url_example: url ?? null,
      tested: tested ?? null,
      sources,
    }));
  }

  /** Creates the app's client, and those of its roles that do not exist. The client is then like any other. */
  async register(id: string, input: unknown, actor: Actor): Promise<z.infer<typeof appClientRecord>> {
    const { administration, issuer, warnings } = this.deps;
    const template = this.all().find((app) => app.id === id);
    if (!template) throw notFound('app');
    const {
      client_id: clientId = id,
      client_name: name = template.name,
      ...request
    } = validate(appClientRequest, input ?? {});
    if (template.url && !request.url) throw invalid('url', 'is required');
    const url = template.url && request.url && new URL(request.url).href.replace(/\/+$/, '');
    const problem = url && plainHttpProblem(url, true);
    if (problem) throw invalid('url', problem);

    const secret = randomSecret();
    const { client, roles, settings, notes } = fillIn(template, {
      issuer,
      url,
      clientId,
      clientSecret: secret,
    });
    const clientSecret = client.token_endpoint_auth_method === 'none' ? undefined : secret;
    const fields = {
      client_id: clientId,
      client_name: name,
      client_secret: clientSecret,
      client_uri: url,
      // An admin has chosen this app for their users.
      skip_consent: true,
      allow_http_redirects: isPlainHttp(url ?? ''),
      ...client,
    };
    const definition = validate(clientSchema, fields);
    await administration.ensureKeys('client', definition);

    const cautions = await administration.transact({ actor }, async (journal) => {
      const exists = async (kind: Kind, key: string): Promise<boolean> =>
        (await administration.collections[kind].read(journal.change.tx, key)) !== undefined;
      if (await exists('client', clientId))
        throw invalidFields([{ path: ['client_id'], message: 'is already taken' }], 'exists');
      const notices: string[] = [];
      for (const role of roles)
        if (await exists('role', role))
          notices.push(
            `The role ${role} was here already. Check who has it, since it now counts in ${name} too.`,
          );
        else await journal.save('role', roleSchema.parse({ name: role }), { source: 'database' });
      const saved = await journal.save('client', definition, {
        source: 'database',
        changed: Object.keys(fields),
        actor,
      });
      const relaxed = await warnings.of('client', saved, journal.change.tx);
      return [...notices, ...relaxed.map(({ message }) => message)];
    });
    return { client_id: clientId, client_secret: clientSecret, roles, settings, notes, warnings: cautions };
  }

  private all(): App[] {
    return (this.apps ??= readApps());
  }
}
