// Where the provider would render HTML, it names a page instead, and the web layer renders that.
import { type Configuration, type ErrorOut, errors } from 'oidc-provider';
import type { Client } from '../features/clients/clients.ts';
import type { Uses } from '../features/features.ts';
import type { UserCodeProblem } from '../features/tokens/user-codes.ts';
import { callOf, clientOf, type Context, type AfterStep, param } from './call.ts';
import type { Overrides } from './internals.ts';

export type Page =
  | { name: 'error'; status: number; error: string; description?: string }
  | { name: 'interaction_over' }
  | { name: 'form_post'; action: string; fields: Record<string, unknown> }
  | { name: 'logout'; client?: Client; returnTo?: string }
  | { name: 'device_connected'; client: Client }
  | { name: 'device_declined' }
  | { name: 'device_problem'; problem: UserCodeProblem };

const USER_CODE_PROBLEMS: Record<string, UserCodeProblem> = {
  NotFoundError: 'unknown_code',
  ExpiredError: 'expired_code',
  AlreadyUsedError: 'used_code',
};

export function renderError(
  ctx: Context,
  { error, error_description: description }: ErrorOut,
  cause?: Error,
): void {
  callOf(ctx).page =
    cause instanceof errors.SessionNotFound
      ? { name: 'interaction_over' }
      : { name: 'error', status: Math.max(ctx.status, 400), error, description };
}

export const pageFeatures = {
  deviceFlow: {
    enabled: true,
    deviceInfo: () => ({}),
    successSource(ctx) {
      callOf(ctx).page = { name: 'device_connected', client: clientOf(ctx) };
    },
    // The web layer has its own entry form, so this is reached only with an error.
    userCodeInputSource(ctx, _form, out, error) {
      const call = callOf(ctx);
      const problem = USER_CODE_PROBLEMS[error?.name ?? ''];
      call.error = error;
      if (error?.name === 'AbortedError') {
        call.explanation = { reason: 'access_denied', detail: 'The user declined.' };
        call.page = { name: 'device_declined' };
      } else if (problem) {
        call.explanation = {
          reason: problem,
          detail: 'The code stopped being valid before the user had finished.',
        };
        call.page = { name: 'device_problem', problem };
      } else if (out) {
        renderError(ctx, out, error);
      }
    },
  },
  // See askToSignOut.
  rpInitiatedLogout: { enabled: true, logoutSource() {} },
} satisfies Configuration['features'];

/** The provider validates a logout request. Asking the user and ending the session are Postern's. */
export const askToSignOut: AfterStep = (ctx) => {
  const call = callOf(ctx);
  if (ctx.oidc?.route !== 'end_session' || call.error) return;
  const returnTo = URL.parse(param(ctx, 'post_logout_redirect_uri') ?? '');
  const state = param(ctx, 'state');
  if (state) returnTo?.searchParams.set('state', state);
  call.page = { name: 'logout', client: ctx.oidc.client && clientOf(ctx), returnTo: returnTo?.href };
};

export function responseModeWrapper(features: Uses<'consents'>): Overrides['wrapResponseMode'] {
  return (mode, respond) => async (ctx, redirectUri, response) => {
    if ('error' in response && (await wouldBeOpenRedirect(features, ctx, redirectUri))) {
      renderError(ctx, response as unknown as ErrorOut);
    } else if (mode === 'form_post') {
      callOf(ctx).page = { name: 'form_post', action: redirectUri, fields: response };
    } else {
      await respond(ctx, redirectUri, response);
    }
  };
}

/** RFC 9700 §4.11.2: anyone could register a client, and use its errors to bounce people to their site. */
async function wouldBeOpenRedirect(
  { consents }: Uses<'consents'>,
  ctx: Context,
  uri: string,
): Promise<boolean> {
  const client = clientOf(ctx);
  // Plain HTTP is always loopback. An app's scheme is not exempt: some open a browser.
  if (!client.selfRegistered || /^http:/i.test(uri) || ctx.oidc.entities.Interaction?.result?.error)
    return false;
  const { session } = callOf(ctx);
  return !session || (await consents.scopes(session.user.id, client.id)).length === 0;
}
