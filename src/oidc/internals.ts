// Every place where Postern leans on more of oidc-provider than its configuration.
// test/once/provider-internals.test.js pins each of them, so that an upgrade that moves one fails there.
import { type Client, type Configuration, Provider } from 'oidc-provider';
import { acrOf } from '../features/factors/assurance.ts';
import { epochSeconds } from '../platform/clock.ts';
import { callOf, type Context, currentContext } from './call.ts';

export type GrantHandler = (ctx: Context) => Promise<void>;
export type ResponseMode = (
  ctx: Context,
  redirectUri: string,
  response: Record<string, unknown>,
) => Promise<void> | void;

export interface Overrides {
  basePath: string;
  wrapGrant(type: string, handler: GrantHandler): GrantHandler;
  wrapResponseMode(name: string, handler: ResponseMode): ResponseMode;
  checkSecret(clientId: string, secret: string): Promise<boolean>;
  checkRedirect(clientId: string, list: 'redirect_uris' | 'post_logout_redirect_uris', uri: string): boolean;
  successorOf(refreshToken: string): string;
  spend(owner: string, value: string, exp: number): Promise<boolean>;
}

export function createProvider(issuer: string, configuration: Configuration, overrides: Overrides): Provider {
  // The constructor registers the built-in grants and response modes through these two public methods.
  class WrappingProvider extends Provider {
    override registerGrantType(
      name: string,
      handler: never,
      params: Iterable<string> = [],
      duplicates: Iterable<string> = [],
    ): void {
      super.registerGrantType(
        name,
        overrides.wrapGrant(name, handler),
        [...params, 'audience'],
        [...duplicates, 'audience'],
      );
    }

    override registerResponseMode(name: string, handler: ResponseMode): void {
      super.registerResponseMode(name, overrides.wrapResponseMode(name, handler));
    }
  }

  const provider = new WrappingProvider(issuer, configuration);
  // Where koa-mount would put it.
  Object.assign(provider.context, { mountPath: overrides.basePath });
  overrideClient(provider, overrides);
  overrideSession(provider);
  overrideSingleUse(provider, overrides);
  return provider;
}

function overrideClient({ Client: model }: Provider, overrides: Overrides): void {
  Object.assign(model.prototype, {
    compareClientSecret(this: Client, secret: string) {
      return overrides.checkSecret(this.clientId, secret);
    },
    redirectUriAllowed(this: Client, uri: string) {
      return overrides.checkRedirect(this.clientId, 'redirect_uris', uri);
    },
    postLogoutRedirectUriAllowed(this: Client, uri: string) {
      return overrides.checkRedirect(this.clientId, 'post_logout_redirect_uris', uri);
    },
  });
  // Its rules allow either web URIs or app URIs. Postern's own, applied on saving, allow both in one client.
  Object.assign((model as unknown as { Schema: { prototype: object } }).Schema.prototype, {
    redirectUris() {},
  });
}

/** Postern owns sessions. The provider is shown a copy, which it may scribble on and never stores. */
function overrideSession({ Session: model }: Provider): void {
  Object.assign(model, {
    get(ctx: Context) {
      const { session, formToken } = callOf(ctx);
      const copy = Object.assign(new model(), {
        // What the device form's token is compared with.
        state: formToken && { secret: formToken },
        // Keeps the provider from saving it or setting a cookie for it.
        destroyed: true,
      });
      if (session) {
        const { id, user, amr, authTime } = session;
        Object.assign(copy, {
          uid: id,
          accountId: user.id,
          amr,
          acr: acrOf(amr),
          loginTs: epochSeconds(authTime),
        });
      }
      ctx.oidc.entity('Session', copy);
      return Promise.resolve(copy);
    },
  });
}

function overrideSingleUse({ RefreshToken, ReplayDetection }: Provider, overrides: Overrides): void {
  const { prototype } = RefreshToken as unknown as { prototype: { generateTokenId: () => string } };
  const { generateTokenId } = prototype;
  prototype.generateTokenId = function (): string {
    const rotated = currentContext().oidc.entities.RotatedRefreshToken;
    return rotated ? overrides.successorOf(rotated.jti) : generateTokenId.call(this);
  };
  // Its own version reads and then writes, so two simultaneous uses would both pass.
  ReplayDetection.unique = (owner, value, exp) => overrides.spend(owner, value, exp);
}

/** Replaces the APIs that the provider has resolved for an authorization request. */
export function setResourceServers(ctx: Context, servers: Record<string, object>): void {
  const { provider } = ctx.oidc;
  Object.assign(ctx.oidc, {
    resourceServers: Object.fromEntries(
      Object.entries(servers).map(([identifier, info]) => [
        identifier,
        new provider.ResourceServer(identifier, info as never),
      ]),
    ),
  });
}
