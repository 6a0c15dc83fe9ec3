import { hash, randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Storage } from '../../../../platform/database/open.ts';
import { randomSecret } from '../../../../platform/sealing.ts';
import { claimProblems } from '../../../authorization/claims/custom.ts';
import { containing, olderThan, pageOf } from '../../../base/input/paging.ts';
import type { Access } from '../../../directory/access/access.ts';
import type { ApiKeys } from '../../../directory/api-keys/api-keys.ts';
import {
  type Client,
  type Clients,
  type ClientSource,
  type Secret,
  toClient,
} from '../../../directory/clients/clients.ts';
import { type ClientDefinition, clientSchema, metadataSchema } from '../../../directory/clients/schema.ts';
import { type Collection, defaultsOf, type Entry, noStoredSecret, plain } from './collection.ts';

export const secretRecord = z.object({
  id: z.string(),
  created_at: z.iso.datetime(),
  expires_at: z.iso.datetime().nullable(),
  last_used_at: z.iso.datetime().nullable(),
});

export type SecretRecord = z.infer<typeof secretRecord>;

/** A public id for a client secret, which does not reveal the secret's stored hash. */
export function secretId(secretHash: string): string {
  return hash('sha256', secretHash).slice(0, 12);
}

export function clientCollection({
  storage: { dialect },
  access,
  clients,
  apiKeys,
}: {
  storage: Storage;
  access: Access;
  clients: Clients;
  apiKeys: ApiKeys;
}): Collection<ClientDefinition> {
  return {
    kind: 'client',
    schema: clientSchema,
    idField: 'client_id',
    defaults: { ...defaultsOf(metadataSchema.shape), username_fallback: true },
    keptFields: ['username_fallback'],
    secretFields: ['client_secret', 'client_secrets', 'keep_secret'],
    generatedField: 'client_secret',
    facts: {
      secrets: z.array(secretRecord),
      created_at: z.iso.datetime(),
      expires_at: z.iso.datetime().nullable(),
    },

    async read(tx, id) {
      const row = await tx.client.findUnique({ where: { id }, include: { secrets: true } });
      return row ? toEntry(toClient(row)) : undefined;
    },
    async list(tx, { q, client_id: only, cursor, limit }) {
      const text = containing(dialect, q ?? '');
      const rows = await tx.client.findMany({
        where: {
          id: only,
          ...olderThan('createdAt', cursor),
          ...(q && { OR: [{ id: text }, { name: text }] }),
        },
        include: { secrets: true },
        orderBy: [{ createdAt: 'desc' }, { id: 'desc' }],
        take: limit + 1,
      });
      const page = pageOf(rows, limit, ({ createdAt, id }) => [createdAt.toISOString(), id]);
      return { ...page, items: page.items.map((row) => toEntry(toClient(row))) };
    },
    async allFrom(tx, sources) {
      const rows = await tx.client.findMany({
        where: { source: { in: sources } },
        include: { secrets: true },
        orderBy: { id: 'asc' },
      });
      return rows.map((row) => toEntry(toClient(row)));
    },
    hasSecretsOf({ id, fingerprints: { client_secret: stored = '' } }, client) {
      const wanted = secretsIn(client).map(({ secret, expiresAt }) => ({
        hash: clients.hashSecret(id, secret),
        expiresAt,
      }));
      return client.keep_secret ? stored !== '' : stored === fingerprintOf(wanted);
    },

    complete(fields, _given, before) {
      const named = { client_id: randomUUID(), username_fallback: true, ...fields };
      const hasAny = (list: unknown): boolean => Array.isArray(list) && list.length > 0;
      const usesSecret = !['none', 'private_key_jwt'].includes(fields.token_endpoint_auth_method as string);
      if (!usesSecret || fields.client_secret !== undefined || hasAny(fields.client_secrets)) return named;
      if (before?.fingerprints.client_secret) return { ...named, keep_secret: true };
      return hasAny(fields.workload_identities) ? named : { ...named, client_secret: randomSecret() };
    },
    algorithms: (client) => [client.id_token_signed_response_alg],
    async problems(tx, { client_id: id, keep_secret, claims, access_token_format: format }, { before }) {
      const problems = claimProblems('client', claims);
      if (!before && (await tx.user.count({ where: { id } })))
        problems.push({
          path: ['client_id'],
          message: "is a user's id, so the client's tokens would pass for theirs",
        });
      // A client that version 0.1.0 allowed to have such an id goes on working, but gets no JWTs addressed to itself.
      if ((!before || format === 'jwt') && (await access.sameIdentifier(tx, id)))
        problems.push({
          path: ['client_id'],
          message: "is an API's identifier, so tokens for the client would be addressed to that API",
        });
      if (keep_secret && !before?.fingerprints.client_secret) problems.push(noStoredSecret('client_secret'));
      return problems;
    },

    async save(change, definition, { source }) {
      const { client_id: id, keep_secret, disabled = false, username_fallback = true } = definition;
      const metadata = metadataSchema.parse({ ...definition, username_fallback });
      await clients.save(change, {
        id,
        source: source as ClientSource,
        metadata,
        registrationTokenHash: null,
        expiresAt: null,
      });
      if (!keep_secret) await clients.setSecrets(change, id, secretsIn(definition));
      await clients.setDisabled(change, id, disabled);
      return id;
    },
    setDisabled: (change, { id }, disabled) => clients.setDisabled(change, id, disabled),
    async remove(change, id) {
      // Remove the client's API keys explicitly, or a cached key would work for a later client with the same
      // id.
      await apiKeys.remove(change, { clientId: id });
      await clients.remove(change, id);
    },
  };
}

function toEntry({ id, source, metadata, disabled, createdAt, expiresAt, secrets: rows }: Client): Entry {
  const secrets = rows
    .map((row): SecretRecord => ({
      id: secretId(row.hash),
      created_at: row.createdAt.toISOString(),
      expires_at: row.expiresAt?.toISOString() ?? null,
      last_used_at: row.lastUsedAt?.toISOString() ?? null,
    }))
    .toSorted((a, b) => b.created_at.localeCompare(a.created_at) || a.id.localeCompare(b.id));
  const fingerprint = fingerprintOf(rows);
  return {
    id,
    source,
    fields: plain({ client_id: id, ...metadata, disabled }),
    fingerprints: fingerprint ? { client_secret: fingerprint } : {},
    facts: { secrets, created_at: createdAt.toISOString(), expires_at: expiresAt?.toISOString() ?? null },
  };
}

function secretsIn({ client_secret: main, client_secrets: others }: ClientDefinition): Secret[] {
  return [
    ...(main ? [{ secret: main, expiresAt: null }] : []),
    ...others.map(({ secret, expires_at }) => ({
      secret,
      expiresAt: expires_at ? new Date(expires_at) : null,
    })),
  ];
}

function fingerprintOf(secrets: { hash: string; expiresAt: Date | null }[]): string {
  return secrets
    .map((secret) => `${secret.hash} ${secret.expiresAt?.getTime()}`)
    .toSorted()
    .join();
}
