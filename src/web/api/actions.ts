import { z } from 'zod';
import { factorRecord } from '../../features/authentication/factors/factors.ts';
import { previewQuery, previewRecord } from '../../features/authorization/tokens/preview.ts';
import { EXPORT_TYPES, exportQuery } from '../../features/base/events/export.ts';
import { eventFilter, eventRecord, totalsQuery, totalsRecord } from '../../features/base/events/history.ts';
import { pageQuery } from '../../features/base/input/paging.ts';
import { describeKey, keyRecord } from '../../features/base/keys/key-set.ts';
import type { Uses } from '../../features/features.ts';
import { secretRecord } from '../../features/workflows/administration/collections/clients.ts';
import { expiringSecret, newSecretSchema } from '../../features/workflows/administration/secrets.ts';
import {
  consentRecord,
  identityRecord,
  sessionRecord,
} from '../../features/workflows/administration/user-access.ts';
import {
  appClientRecord,
  appClientRequest,
  appRecord,
} from '../../features/workflows/app-catalogue/app-catalogue.ts';
import { linkRecord, linkRequest } from '../../features/workflows/self-service/recovery.ts';
import { download } from '../http/download.ts';
import { listOf, type Operation, operation, singlePage } from './operation.ts';

const testResult = z.object({ ok: z.boolean(), problem: z.string().optional() });

function toTestResult(problem: string | undefined): z.infer<typeof testResult> {
  return { ok: problem === undefined, problem };
}

export function clientOperations({ secrets, tokenPreview }: Uses<'secrets' | 'tokenPreview'>): Operation[] {
  return [
    operation({
      method: 'POST',
      url: '/clients/:id/secrets',
      operationId: 'createClientSecret',
      summary: 'Make a further secret. Only this answer has it',
      optionalBody: newSecretSchema,
      conflicts: true,
      response: secretRecord.extend({ secret: z.string() }),
      status: 201,
      versioned: true,
      handle: ({ params, body, actor, version }) => secrets.add(params.id, body, actor, version),
    }),
    operation({
      method: 'DELETE',
      url: '/clients/:id/secrets/:part',
      operationId: 'deleteClientSecret',
      summary: 'Delete a secret, by its id',
      conflicts: true,
      handle: ({ params, actor }) => secrets.remove(params.id, params.part, actor),
    }),
    operation({
      method: 'GET',
      url: '/clients/:id/preview',
      operationId: 'previewTokens',
      summary: 'Show what the tokens would say',
      query: previewQuery,
      response: previewRecord,
      handle: ({ params, query }) => tokenPreview.preview(params.id, query),
    }),
    operation({
      method: 'GET',
      url: '/expiring-secrets',
      operationId: 'listExpiringSecrets',
      summary: 'List the secrets that are about to expire',
      response: listOf(expiringSecret),
      handle: async () => singlePage(await secrets.expiring()),
    }),
  ];
}

export function appOperations({ appCatalogue }: Uses<'appCatalogue'>): Operation[] {
  return [
    operation({
      method: 'GET',
      url: '/apps',
      operationId: 'listApps',
      summary: 'List the apps of the catalogue',
      response: listOf(appRecord),
      handle: () => Promise.resolve(singlePage(appCatalogue.list())),
    }),
    operation({
      method: 'POST',
      url: '/apps/:id/clients',
      operationId: 'createAppClient',
      summary: 'Register a client for an app, and get the lines to paste into that app',
      optionalBody: appClientRequest,
      conflicts: true,
      response: appClientRecord,
      status: 201,
      handle: ({ params, body, actor }) => appCatalogue.register(params.id, body, actor),
    }),
  ];
}

export function userOperations({
  administration,
  factors,
  recovery,
  userAccess,
}: Uses<'administration' | 'factors' | 'recovery' | 'userAccess'>): Operation[] {
  const subresources = [
    ['sessions', sessionRecord, 'endSession', 'End a session, by its id'],
    ['consents', consentRecord, 'revokeConsent', "Revoke a consent and its tokens, by the client's id"],
    [
      'identities',
      identityRecord,
      'disconnect',
      'Disconnect an identity, by its id, and sign the user out everywhere',
    ],
  ] as const;
  return [
    ...subresources.flatMap(([name, record, removalMethod, summary]) => [
      operation({
        method: 'GET',
        url: `/users/:id/${name}`,
        operationId: `listUser${name.charAt(0).toUpperCase()}${name.slice(1)}`,
        summary: `List the user's ${name}`,
        response: listOf(record),
        handle: async ({ params }) =>
          singlePage<object>(await userAccess[name]((await administration.get('user', params.id)).id)),
      }),
      operation({
        method: 'DELETE',
        url: `/users/:id/${name}/:part`,
        operationId: removalMethod,
        summary,
        handle: ({ params, actor }) => userAccess[removalMethod](params.id, params.part, actor),
      }),
    ]),
    operation({
      method: 'DELETE',
      url: '/users/:id/sessions',
      operationId: 'signOutEverywhere',
      summary: 'End every session and token of the user',
      handle: ({ params, actor }) => userAccess.signOutEverywhere(params.id, actor),
    }),
    operation({
      method: 'DELETE',
      url: '/sessions',
      operationId: 'signOutEveryone',
      summary: 'End every session and token of every user',
      handle: ({ actor }) => userAccess.signOutEveryone(actor),
    }),
    operation({
      method: 'POST',
      url: '/users/:id/links',
      operationId: 'createUserLink',
      summary: 'Make an invitation, or a reset link for a user who has a password',
      optionalBody: linkRequest,
      response: linkRecord,
      status: 201,
      handle: async ({ params, body, actor }) =>
        recovery.forAdmin((await administration.get('user', params.id)).id, body, actor),
    }),
    operation({
      method: 'GET',
      url: '/users/:id/factors',
      operationId: 'listUserFactors',
      summary: "List the user's passkeys, authenticator app and recovery codes",
      response: listOf(factorRecord),
      handle: async ({ params }) =>
        singlePage(await factors.list((await administration.get('user', params.id)).id)),
    }),
    operation({
      method: 'DELETE',
      url: '/users/:id/factors',
      operationId: 'resetFactors',
      summary: 'Remove them all, and sign the user out everywhere',
      handle: ({ params, actor }) => userAccess.resetFactors(params.id, actor),
    }),
  ];
}

export function testOperations({
  upstreamSignIn,
  webhooks,
}: Uses<'upstreamSignIn' | 'webhooks'>): Operation[] {
  return [
    operation({
      method: 'POST',
      url: '/upstreams/:id/test',
      operationId: 'testUpstream',
      summary: "Try the upstream's discovery document, keys and credentials",
      response: testResult,
      handle: async ({ params }) => toTestResult((await upstreamSignIn.test(params.id)).problem),
    }),
    operation({
      method: 'POST',
      url: '/webhooks/:id/test',
      operationId: 'testWebhook',
      summary: 'Send a test message',
      response: testResult,
      handle: async ({ params }) => toTestResult(await webhooks.test(params.id)),
    }),
  ];
}

export function keyOperations({ keys }: Uses<'keys'>): Operation[] {
  const list = async (): Promise<object> => singlePage((await keys.current()).keys.map(describeKey));
  return [
    operation({
      method: 'GET',
      url: '/keys',
      operationId: 'listKeys',
      summary: 'List the signing keys',
      response: listOf(keyRecord),
      handle: list,
    }),
    operation({
      method: 'POST',
      url: '/keys/rotate',
      operationId: 'rotateKeys',
      summary: 'Hand over to each next key, once it has been published for a day',
      response: listOf(keyRecord),
      handle: ({ actor }) => keys.rotate(actor).then(list),
    }),
    operation({
      method: 'DELETE',
      url: '/keys/:id',
      operationId: 'revokeKey',
      summary: 'Delete a key now, which ends every token that it signed',
      handle: ({ params, actor }) => keys.revoke(params.id, actor),
    }),
  ];
}

export function eventOperations({ history }: Uses<'history'>): Operation[] {
  return [
    operation({
      method: 'GET',
      url: '/events',
      operationId: 'listEvents',
      summary: 'List events, the newest first',
      query: eventFilter.extend(pageQuery.shape),
      response: listOf(eventRecord),
      handle: ({ query }) => history.list(query),
    }),
    operation({
      method: 'GET',
      url: '/events/export',
      operationId: 'exportEvents',
      summary: 'Download all the events that match',
      query: exportQuery,
      response: z.string(),
      produces: Object.values(EXPORT_TYPES),
      headers: ['Content-Disposition'],
      handle: ({ query, reply }) => Promise.resolve(download(reply, history, query)),
    }),
    operation({
      method: 'GET',
      url: '/events/totals',
      operationId: 'listTotals',
      summary: 'Count sign-ins, tokens and failures over time',
      query: totalsQuery,
      response: listOf(totalsRecord),
      handle: async ({ query }) => singlePage(await history.totals(query.range)),
    }),
  ];
}
