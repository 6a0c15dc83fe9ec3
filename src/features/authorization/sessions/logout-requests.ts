import type { SigningKeys } from '../../base/keys/signing-keys.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import { type Client, type Clients, isPublic, shownClientId } from '../../directory/clients/clients.ts';
import { explainMismatch, isRegistered } from '../../directory/clients/redirect-uris.ts';
import type { Sessions } from './sessions.ts';

/** OpenID Connect RP-Initiated Logout 1.0 §2 */
export interface LogoutParameters {
  idTokenHint?: string;
  /** Whether the request tries to name its session by a token, even an empty or a wrong kind of one. */
  namesToken: boolean;
  clientId?: string;
  postLogoutRedirectUri?: string;
  state?: string;
}

/** What Postern makes of an app's request to sign its user out. */
export interface LogoutRequest {
  client?: Client;
  /** The registered URI to return to, with the `state`. */
  returnTo?: string;
  /** The session that a valid `id_token_hint` names. */
  hinted?: { sessionId: string; userId?: string };
  /** True if the request names a token that does not say which session the app means. */
  hintUnusable?: boolean;
  /** What was wrong with the request, for the operator. None of it stops the user from signing out. */
  problems: Refusal[];
}

interface Dependencies {
  clients: Clients;
  issuer: string;
  keys: SigningKeys;
  sessions: Sessions;
}

/** Validates logout requests. A part that cannot be verified is ignored, as §4 requires, and the rest is kept. */
export class LogoutRequests {
  constructor(private readonly deps: Dependencies) {}

  /** `sessionId` is the session of the browser that brought the request, if it has one. */
  async read(parameters: LogoutParameters, sessionId?: string): Promise<LogoutRequest> {
    const { clients, issuer, keys } = this.deps;
    const { idTokenHint, postLogoutRedirectUri: uri, state } = parameters;
    const problems: Refusal[] = [];

    const hint = idTokenHint ? await (await keys.current()).readIdTokenHint(idTokenHint, issuer) : undefined;
    const clientId = parameters.clientId || (hint && String(hint.aud));
    const named = clientId ? await clients.findActive(clientId) : undefined;
    if (clientId && !named)
      problems.push(new Refusal('unknown_client', `No enabled client has the id ${shownClientId(clientId)}`));
    const isOwnHint = named !== undefined && hint?.aud === named.id;
    if (idTokenHint && !hint)
      problems.push(
        new Refusal(
          'hint_invalid',
          'The id_token_hint is not an ID token of this server, or its key is gone.',
        ),
      );
    else if (hint && named && !isOwnHint)
      problems.push(
        new Refusal('hint_invalid', `The id_token_hint was issued to ${String(hint.aud)}, another client.`),
      );

    const hinted =
      isOwnHint && typeof hint?.sid === 'string' ? { sessionId: hint.sid, userId: hint.sub } : undefined;
    const request = { client: named, hinted, hintUnusable: parameters.namesToken && !hinted, problems };
    if (!uri || problems.length > 0) return request;

    const client = await this.clientThatRegistered(uri, named, sessionId);
    if (client instanceof Refusal) return { ...request, problems: [client] };
    const returnTo = new URL(uri);
    if (state) returnTo.searchParams.set('state', state);
    return { ...request, client, returnTo: returnTo.href };
  }

  /**
   * Whether a client's ID token is enough to end the session that it names, with no cookie and no confirmation. Only a
   * confidential client can keep its ID tokens on a server, and neither a stranger's app nor one that the user has revoked
   * may sign them out of all others.
   */
  async mayEndByHint(client: Client, sessionId: string): Promise<boolean> {
    if (isPublic(client) || client.selfRegistered) return false;
    return (await this.deps.sessions.clientIdsOf(sessionId)).includes(client.id);
  }

  /** msal-browser and OmniAuth name no client, so for them the clients of the browser's session are tried. */
  private async clientThatRegistered(
    uri: string,
    named?: Client,
    sessionId?: string,
  ): Promise<Client | Refusal> {
    const { clients, sessions } = this.deps;
    const ids = named || !sessionId ? [] : await sessions.clientIdsOf(sessionId);
    const candidates = [named, ...(await Promise.all(ids.map((id) => clients.findActive(id))))]
      .filter((client) => client !== undefined)
      .toSorted((a, b) => Number(a.selfRegistered) - Number(b.selfRegistered));
    const found = candidates.find(({ metadata }) =>
      isRegistered(metadata, metadata.post_logout_redirect_uris, uri),
    );
    if (found) return found;

    const registered = candidates.flatMap(({ metadata }) => metadata.post_logout_redirect_uris);
    if (!named && candidates.length === 0)
      return new Refusal(
        'logout_names_no_client',
        'The request has a post_logout_redirect_uri, but no client_id, no id_token_hint, and no session that has signed in to a client.',
      );
    const lead = named ? '' : "The request names no client, so those of the browser's session were tried. ";
    return new Refusal('post_logout_redirect_uri_mismatch', lead + explainMismatch(registered, uri));
  }
}
