import { z } from 'zod';
import { upstreamSchema } from '../../authentication/connectors/schema.ts';
import { settingsSchema } from '../../base/settings/schema.ts';
import { webhookSchema } from '../../base/webhooks/schema.ts';
import { apiSchema, roleSchema, scopeSchema } from '../../directory/access/schema.ts';
import { clientSchema } from '../../directory/clients/schema.ts';
import { userSchema } from '../../directory/users/schema.ts';

export const configSchema = z.strictObject({
  $schema: z.string().optional(),
  settings: settingsSchema.prefault({}),
  apis: z.array(apiSchema).default([]),
  scopes: z.array(scopeSchema).default([]),
  roles: z.array(roleSchema).default([]),
  clients: z.array(clientSchema).default([]),
  users: z.array(userSchema).default([]),
  upstreams: z.array(upstreamSchema).default([]),
  webhooks: z.array(webhookSchema).default([]),
});

export type Config = z.infer<typeof configSchema>;

/** Each kind of entry with its section, in the order in which they are applied. */
export const SECTIONS = [
  ['api', 'apis'],
  ['scope', 'scopes'],
  ['role', 'roles'],
  ['client', 'clients'],
  ['user', 'users'],
  ['upstream', 'upstreams'],
  ['webhook', 'webhooks'],
] as const;

export function configJsonSchema(): object {
  return { title: 'Postern config file', ...z.toJSONSchema(configSchema, { io: 'input' }) };
}
