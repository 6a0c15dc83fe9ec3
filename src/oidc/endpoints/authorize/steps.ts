import { decodeJwt } from 'jose';
import { interactionPolicy } from 'oidc-provider';
import type { Claims } from '../../../features/authorization/claims/claims.ts';
import { type ClaimsRequest, grantedByName } from '../../../features/authorization/claims/selection.ts';
import { refreshEndsAt } from '../../../features/authorization/policy/policy.ts';
import {
  authorizationNeedsSecondFactor,
  mustConsentAgain,
} from '../../../features/authorization/policy/sign-in-rules.ts';
import {
  acrOf,
  asksForMultiFactor,
  isMultiFactor,
} from '../../../features/authorization/sessions/assurance.ts';
import type { Session } from '../../../features/authorization/sessions/sessions.ts';
import { splitScope } from '../../../features/base/input/fields.ts';
import { oauthRefusal } from '../../../features/base/refusals/for-clients.ts';
import { apiConsent } from '../../../features/directory/access/catalog.ts';
import { narrowToUser } from '../../../features/directory/access/requests.ts';
import type { Api } from '../../../features/directory/access/schema.ts';
import { lifetimesOf } from '../../../features/directory/clients/lifetimes.ts';
import type { Uses } from '../../../features/features.ts';
import {
  accepted,
  acceptedClaims,
  callOf,
  clientOf,
  type Context,
  param,
  refuse,
} from '../../provider/call.ts';
import { setApis } from '../../provider/resource-servers.ts';
import { requestedAcr, requestedClaims, requiredSubject } from './claims-parameter.ts';
import { hasRecentSignIn } from './interaction.ts';
import { grantableScopes } from './parameters.ts';

const { Check, Prompt } = interactionPolicy;

/**
 * The interaction policy: the steps between an authorization request and its response, in order. The first step
 * that needs input from the user shows a page.
 */
export function createPolicy(features: Uses<'claims' | 'consents' | 'grants'>): interactionPolicy.Prompt[] {
  return [
    new Prompt({ name: 'create', requestable: true }),
    login(),
    new Prompt({ name: 'select_account', requestable: true }),
    step('admit', admit),
    secondFactor(),
    step('acr', requireEssentialAcr),
    consent(features),
    step('claims', (ctx) => buildClaims(features, ctx)),
    step('grant', (ctx) => storeGrant(features, ctx)),
  ];
}

/** A step that never shows a page. */
function step(name: string, work: (ctx: Context) => Promise<void> | void): interactionPolicy.Prompt {
  const check = new Check(name, name, async (ctx) => {
    await work(ctx);
    return Check.NO_NEED_TO_PROMPT;
  });
  return new Prompt({ name }, check);
}

function sessionOf(ctx: Context): Session {
  return callOf(ctx).session as Session;
}

/**
 * Replaces three of the provider's login checks. `login_prompt` and `max_age` assume that the provider created the
 * session itself, and `id_token_hint` is not checked again after the user has signed in.
 */
function login(): interactionPolicy.Prompt {
  const prompt = interactionPolicy.base().get('login') as interactionPolicy.Prompt;
  for (const reason of ['login_prompt', 'max_age', 'id_token_hint']) prompt.checks.remove(reason);
  prompt.checks.add(
    new Check('id_token_hint', 'another user is signed in', 'login_required', (ctx) => {
      // The hint's signature was verified when the request arrived.
      const hint = param(ctx, 'id_token_hint');
      const wanted = [hint && decodeJwt(hint).sub, requiredSubject(ctx)];
      return wanted.some((sub) => sub !== undefined && sub !== ctx.oidc.session?.accountId);
    }),
  );
  prompt.checks.add(
    new Check('fresh_sign_in', 'the user must sign in again', 'login_required', (ctx) => {
      const { prompts, result, session } = ctx.oidc;
      const maxAge = param(ctx, 'max_age') ?? clientOf(ctx).metadata.default_max_age;
      if (session && hasRecentSignIn(result, session.uid)) return false;
      if (prompts.has('login') || isTooOldForRefresh(ctx)) return true;
      return (
        maxAge !== undefined &&
        (Boolean(session?.past(Number(maxAge))) || callOf(ctx).session?.authTimeKnown === false)
      );
    }),
  );
  return prompt;
}

/** Whether the sign-in is older than refresh_token_max_ttl, so that a new refresh token would already be expired. */
function isTooOldForRefresh(ctx: Context): boolean {
  const { session, settings } = callOf(ctx);
  if (!session || !clientOf(ctx).metadata.grant_types.includes('refresh_token')) return false;
  return refreshEndsAt(settings, session.signedInAt) <= Date.now();
}

function admit(ctx: Context): void {
  const call = callOf(ctx);
  const request = {
    scopes: splitScope(param(ctx, 'scope')),
    apis: apisOf(ctx),
    dropped: call.outcome.dropped,
  };
  const { apis, dropped } = accepted(narrowToUser(call.catalog, clientOf(ctx), sessionOf(ctx).user, request));
  call.outcome.dropped.splice(0, Infinity, ...dropped);
  setApis(ctx, apis);
}

/**
 * Asks for a second factor if the client, the scopes or acr_values need one. Role requirements were already checked
 * when the session was loaded.
 */
function secondFactor(): interactionPolicy.Prompt {
  const check = new Check(
    'second_factor_missing',
    'the user must use a second factor',
    'login_required',
    (ctx) => {
      const wanted =
        authorizationNeedsSecondFactor(clientOf(ctx), sessionOf(ctx).user, grantableScopes(ctx)) ||
        asksForMultiFactor(param(ctx, 'acr_values')) ||
        asksForMultiFactor(requestedAcr(ctx).values.join(' '));
      return wanted && !isMultiFactor(sessionOf(ctx).amr);
    },
  );
  return new Prompt({ name: 'second_factor' }, check);
}

function requireEssentialAcr(ctx: Context): void {
  const [{ values, essential }, acr] = [requestedAcr(ctx), acrOf(sessionOf(ctx).amr)];
  if (essential && !values.includes(acr))
    refuse(
      oauthRefusal(
        'acr_not_met',
        `The parameter claims requires an acr other than that of this sign-in, ${acr}.`,
      ),
    );
}

function claimsRequest(ctx: Context): ClaimsRequest {
  const [client, { user }] = [clientOf(ctx), sessionOf(ctx)];
  return {
    user,
    client,
    authorized: client,
    scopes: grantableScopes(ctx),
    roles: callOf(ctx).catalog.rolesOf(user),
    apis: apisOf(ctx),
    requested: requestedClaims(ctx),
    idTokenOnly: param(ctx, 'response_type') === 'id_token',
  };
}

/**
 * Builds the claims of an ID token that goes into the response. The other claims are only tried, so that one which fails
 * stops the sign-in here, where the user can be told, and not at the token endpoint.
 */
async function buildClaims({ claims }: Uses<'claims'>, ctx: Context): Promise<void> {
  const [call, request] = [callOf(ctx), claimsRequest(ctx)];
  if (param(ctx, 'response_type')?.includes('id_token'))
    call.userClaims = acceptedClaims(ctx, await claims.build(call.catalog, request, 'id_token'));
  accepted(await claims.tryCustom(call.catalog, request));
}

function apisOf(ctx: Context): Api[] {
  return Object.keys(ctx.oidc.resourceServers ?? {}).flatMap(
    (resource) => callOf(ctx).catalog.api(resource) ?? [],
  );
}

/**
 * What the user must consent to: the scopes, plus each requested API that has none of those scopes, because a token
 * without scopes may still give access to that API, plus each field of theirs that a claim discloses beyond the scopes.
 */
function needingConsent(claims: Claims, ctx: Context): string[] {
  const scopes = grantableScopes(ctx);
  const covered = callOf(ctx).catalog.apisOfScopes(scopes);
  const bare = apisOf(ctx).filter((api) => !covered.includes(api));
  return [
    ...scopes,
    ...bare.map((api) => apiConsent(api.identifier)),
    ...claims.consentsFor(callOf(ctx).catalog, claimsRequest(ctx)),
  ];
}

function consent({ claims, consents }: Uses<'claims' | 'consents'>): interactionPolicy.Prompt {
  const check = new Check(
    'consent_missing',
    'the user has not allowed the requested scopes',
    async (ctx) => {
      const client = clientOf(ctx);
      if (client.metadata.skip_consent) return false;
      if (ctx.oidc.promptPending('consent')) return true;
      const userId = sessionOf(ctx).user.id;
      if (mustConsentAgain(client, param(ctx, 'redirect_uri')) && ctx.oidc.result?.consented_by !== userId)
        return true;
      return !(await consents.cover(userId, client.id, needingConsent(claims, ctx)));
    },
    (ctx) => ({ userId: sessionOf(ctx).user.id, scopes: needingConsent(claims, ctx) }),
  );
  const prompt = new Prompt({ name: 'consent', requestable: true }, check);
  // skip_consent overrides prompt=consent, because libraries add that automatically whenever they request
  // offline_access.
  prompt.checks.remove('consent_prompt');
  return prompt;
}

async function storeGrant({ claims, grants }: Uses<'claims' | 'grants'>, ctx: Context): Promise<void> {
  const [client, scopes] = [clientOf(ctx), grantableScopes(ctx)];
  const { accessToken, refreshToken } = lifetimesOf(client, callOf(ctx).settings);
  const { grant_types: grantTypes, skip_consent: skipsConsent } = client.metadata;
  accepted(
    await grants.create({
      id: ctx.oidc.entities.Grant?.jti as string,
      session: sessionOf(ctx),
      client,
      scopes,
      resources: Object.keys(ctx.oidc.resourceServers ?? {}),
      consents: skipsConsent ? [] : needingConsent(claims, ctx),
      claims: grantedByName(callOf(ctx).catalog, claimsRequest(ctx)),
      lifetime: Math.max(accessToken, grantTypes.includes('refresh_token') ? refreshToken : 0),
    }),
  );
  callOf(ctx).outcome.authorized = scopes;
}
