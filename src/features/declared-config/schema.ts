import { z } from 'zod';
import { apiSchema, roleSchema } from '../access/schema.ts';
import { clientSchema } from '../clients/schema.ts';
import { settingsSchema } from '../settings/schema.ts';
import { upstreamSchema } from '../upstreams/schema.ts';
import { userSchema } from '../users/schema.ts';

export const configSchema = z.strictObject({
  $schema: z.string().optional(),
  settings: settingsSchema.prefault({}),
  apis: z.array(apiSchema).default([]),
  roles: z.array(roleSchema).default([]),
  clients: z.array(clientSchema).default([]),
  users: z.array(userSchema).default([]),
  upstreams: z.array(upstreamSchema).default([]),
});

export type Config = z.infer<typeof configSchema>;

export type FieldPath = PropertyKey[];

export interface Problem {
  path: FieldPath;
  message: string;
}

export function configJsonSchema(): object {
  return { title: 'Postern config file', ...z.toJSONSchema(configSchema, { io: 'input' }) };
}
