import { errors, type Provider, type TokenEndpointGrantContext } from 'oidc-provider';
import {
  buildTokenResponse,
  checkDpopReplay,
  checkDpopRequired,
  validateDpop,
} from 'oidc-provider/lib/helpers/grants.js';
import { oauthRefusal } from '../../../features/base/refusals/for-clients.ts';
import { lifetimesOf } from '../../../features/directory/clients/lifetimes.ts';
import { TOKEN_EXCHANGE } from '../../../features/directory/clients/schema.ts';
import type { Uses } from '../../../features/features.ts';
import {
  accepted,
  callOf,
  clientOf,
  type Context,
  param,
  refuse,
  requestedResources,
} from '../../provider/call.ts';
import { resourceServerOf } from '../../provider/resource-servers.ts';

const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const TOKEN_TYPES = new Set([ACCESS_TOKEN, 'urn:ietf:params:oauth:token-type:jwt']);
const PARAMS = [
  'subject_token',
  'subject_token_type',
  'actor_token',
  'actor_token_type',
  'requested_token_type',
  'scope',
  'resource',
];

/** RFC 8693 */
export function registerTokenExchange(provider: Provider, { tokenExchange }: Uses<'tokenExchange'>): void {
  const handler = async (ctx: TokenEndpointGrantContext): Promise<void> => {
    const call = callOf(ctx);
    const { client } = ctx.oidc;
    const tokens = presentedTokens(ctx);

    const proof = await validateDpop(provider, ctx);
    checkDpopRequired(provider, ctx, proof);
    await checkDpopReplay(provider, ctx, proof, client.clientId, errors.InvalidGrant);

    const request = {
      ...tokens,
      scope: param(ctx, 'scope'),
      resources: requestedResources(ctx),
      lifetime: lifetimesOf(clientOf(ctx), call.settings).accessToken,
      jkt: proof?.thumbprint,
      from: call.caller,
    };
    const exchanged = accepted(await tokenExchange.evaluate(clientOf(ctx), request));
    call.subject = exchanged;
    call.outcome.userId = exchanged.userId;

    const token = new provider.AccessToken({
      client,
      accountId: exchanged.sub,
      grantId: exchanged.grantId,
      gty: 'token_exchange',
      scope: exchanged.scopes.join(' '),
      resourceServer: new provider.ResourceServer(
        exchanged.api.identifier,
        resourceServerOf(ctx, exchanged.api),
      ),
      jkt: proof?.thumbprint,
      exp: exchanged.exp,
    });
    ctx.body = buildTokenResponse(provider, {
      accessToken: await token.save(),
      issuedTokenType: param(ctx, 'requested_token_type') ?? ACCESS_TOKEN,
      tokenType: token.tokenType,
      expiresIn: token.remainingTTL,
      scope: token.scope,
    });
  };
  provider.registerGrantType(TOKEN_EXCHANGE, handler, PARAMS, ['resource']);
}

/** §2.1 */
function presentedTokens(ctx: Context): { subjectToken: string; actorToken?: string } {
  const [subjectToken, actorToken] = [param(ctx, 'subject_token'), param(ctx, 'actor_token')];
  const actorType = param(ctx, 'actor_token_type');
  const types = [
    param(ctx, 'subject_token_type'),
    param(ctx, 'requested_token_type') ?? ACCESS_TOKEN,
    actorType ?? ACCESS_TOKEN,
  ];
  if (
    !subjectToken ||
    Boolean(actorToken) !== Boolean(actorType) ||
    !types.every((type) => TOKEN_TYPES.has(type ?? ''))
  ) {
    refuse(
      oauthRefusal('exchange_malformed', `A token or its type is missing, or a type is not ${ACCESS_TOKEN}.`),
    );
  }
  return { subjectToken, actorToken };
}
