import type { Configuration, Provider } from 'oidc-provider';
import { signingAlgorithm } from '../features/base/input/fields.ts';
import type { KeySet } from '../features/base/keys/key-set.ts';
import { CLIENT_ALGORITHMS } from '../features/directory/clients/schema.ts';
import type { Features } from '../features/features.ts';
import { fromEpochSeconds } from '../platform/clock.ts';
import { interactionUrl } from './endpoints/authorize/interaction.ts';
import { authorizationConfiguration } from './endpoints/authorize/parameters.ts';
import { responseModeWrapper } from './endpoints/authorize/response.ts';
import { createPolicy } from './endpoints/authorize/steps.ts';
import { announcePollInterval, deviceFlow } from './endpoints/device.ts';
import { amendDiscovery } from './endpoints/discovery.ts';
import { introspection } from './endpoints/introspect.ts';
import { revocation } from './endpoints/revoke.ts';
import { grantWrapper, registerOwnGrantTypes } from './endpoints/token/grant-types.ts';
import { userinfoTokenFinder } from './endpoints/userinfo.ts';
import { createAdapter } from './provider/adapter.ts';
import { type AfterStep, callOf, type Context, renderError } from './provider/call.ts';
import { clientConfiguration, clientOverrides, throttleClientFailures } from './provider/clients.ts';
import { captureErrors, isFault, recordOutcome } from './provider/events.ts';
import { ownAudience, resourceIndicators } from './provider/resource-servers.ts';
import { tokenConfiguration } from './provider/tokens.ts';
import { keepRequestObject, newProvider } from './provider/workarounds.ts';

export const ROUTES = {
  authorization: '/authorize',
  code_verification: '/device',
  device_authorization: '/device/authorize',
  end_session: '/logout',
  introspection: '/introspect',
  jwks: '/jwks',
  pushed_authorization_request: '/par',
  revocation: '/revoke',
  token: '/token',
  userinfo: '/userinfo',
};

/** Builds the oidc-provider instance from the configuration in provider/ and the endpoint logic in endpoints/. */
export function createProvider(features: Features, keys: KeySet): Provider {
  const { environment } = features;
  const provider = newProvider(environment.issuer, configure(features, keys), {
    basePath: environment.basePath,
    wrapGrant: grantWrapper(features),
    wrapResponseMode: responseModeWrapper(features),
    ...clientOverrides(features),
    ownAudience,
    successorOf: (token) => features.refreshTokens.successorOf(token),
    spend: (owner, value, exp) => features.replayGuard.spend(owner, value, fromEpochSeconds(exp)),
  });
  // Trusting X-Forwarded-* is safe here, because composeRequest in provider/workarounds.ts sets those headers.
  provider.proxy = true;
  provider.silent = true;
  registerOwnGrantTypes(provider, features);
  captureErrors(provider);

  const steps = [
    amendDiscovery(keys, features),
    announcePollInterval,
    introspection(features),
    revocation(features),
    throttleClientFailures(features),
    recordOutcome(features),
  ];
  provider.use((ctx, next) => finish(ctx as Context, next, steps));
  return provider;
}

function configure(features: Features, { keys }: KeySet): Configuration {
  const { environment, sealer, outbound } = features;
  return {
    adapter: createAdapter(features, userinfoTokenFinder(features)),
    routes: ROUTES,
    // The provider signs with the first matching key, and the current keys are listed first.
    jwks: { keys: keys.map(({ privateJwk, kid, alg }) => ({ ...privateJwk, kid, alg, use: 'sig' })) },
    cookies: {
      keys: [sealer.hash('key', 'interaction cookies')],
      names: { interaction: 'postern_interaction', resume: 'postern_resume' },
      short: { httpOnly: true, sameSite: 'lax', signed: true },
    },
    enabledJWA: {
      idTokenSigningAlgValues: signingAlgorithm.options,
      clientAuthSigningAlgValues: [...CLIENT_ALGORITHMS],
      requestObjectSigningAlgValues: [...CLIENT_ALGORITHMS],
      dPoPSigningAlgValues: [...CLIENT_ALGORITHMS],
    },
    ...clientConfiguration(outbound),
    ...authorizationConfiguration,
    ...tokenConfiguration(),
    interactions: { policy: createPolicy(features), url: interactionUrl(environment.issuer, sealer) },
    renderError,
    features: {
      devInteractions: { enabled: false },
      // Postern does logout itself, and only uses the provider's discovery document to announce it.
      rpInitiatedLogout: { enabled: false },
      backchannelLogout: { enabled: true },
      clientCredentials: { enabled: true },
      pushedAuthorizationRequests: { enabled: true },
      requestObjects: { enabled: true, assertJwtClaimsAndHeader: keepRequestObject },
      resourceIndicators,
      deviceFlow,
      // Postern answers these two endpoints itself. The adapter returns no token for them, so allowedPolicy is
      // never called.
      introspection: { enabled: true, allowedPolicy: () => false },
      revocation: { enabled: true, allowedPolicy: () => false },
    },
  };
}

/**
 * Runs the provider and then the after-steps. If the outcome is a page or a server error, Koa sends nothing, and
 * Fastify renders the page or maps the error to a status.
 */
async function finish(ctx: Context, answer: () => Promise<unknown>, steps: AfterStep[]): Promise<void> {
  const call = callOf(ctx);
  try {
    await answer();
    for (const step of steps) await step(ctx);
  } catch (error) {
    call.outcome.error = error;
    call.outcome.failed = true;
  }
  if (!ctx.oidc) call.outcome.page = { name: 'error', status: 404, error: 'not_found' };
  call.outcome.failed ||= isFault(call.outcome.error);
  if (!call.outcome.page && !call.outcome.failed) return;
  ctx.respond = false;
  for (const header of ['location', 'content-type', 'content-length']) ctx.remove(header);
}
