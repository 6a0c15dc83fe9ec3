import { randomUUID } from 'node:crypto';
import { epochSeconds, MINUTE } from '../../../platform/clock.ts';
import type { Transaction, Where } from '../../../platform/database/types.ts';
import { messageOf } from '../../../platform/errors.ts';
import type { Outbound } from '../../../platform/outbound.ts';
import type { Events } from '../../base/events/events.ts';
import type { SigningKeys } from '../../base/keys/signing-keys.ts';
import type { Outbox } from '../../base/outbox/outbox.ts';
import { type Client, type Clients, reachOf } from '../../directory/clients/clients.ts';

interface Notice {
  clientId: string;
  sub: string;
  /** Without it, the client ends all of the user's sessions. */
  sid?: string;
}

interface Dependencies {
  issuer: string;
  outbox: Outbox;
  clients: Clients;
  keys: SigningKeys;
  outbound: Outbound;
  events: Events;
}

/**
 * OpenID Connect Back-Channel Logout 1.0. Logout tokens go through the outbox, because oidc-provider would try only
 * once, and make the user wait for it.
 */
export class BackchannelLogout {
  constructor(private readonly deps: Dependencies) {}

  /** Queues a logout token for each matching client of a session. */
  async notify(tx: Transaction, where: Where<'SessionClient'>): Promise<void> {
    const rows = await tx.sessionClient.findMany({
      where: { ...where, noBackchannel: null },
      include: { session: { select: { userId: true } } },
    });
    await this.enqueue(
      tx,
      rows.map(({ clientId, sessionId, session }) => ({ clientId, sub: session.userId, sid: sessionId })),
    );
  }

  /** Queues a logout token for all of a user's sessions at a client, or warns if the client takes no such token. */
  async notifyOfUser(tx: Transaction, { id: clientId, metadata }: Client, userId: string): Promise<void> {
    if (!metadata.backchannel_logout_uri) return;
    if (!metadata.backchannel_logout_session_required) return this.enqueue(tx, [{ clientId, sub: userId }]);
    this.deps.events.record({
      type: 'backchannel_logout',
      outcome: 'warning',
      reason: 'logout_needs_sid',
      detail:
        'The client takes only logout tokens that name a session, so it was not told about those that have ended here.',
      clientId,
      userId,
    });
  }

  private enqueue(tx: Transaction, notices: Notice[]): Promise<void> {
    return this.deps.outbox.enqueue(tx, 'backchannel_logout', notices);
  }

  async deliver(notice: Notice): Promise<'done' | 'retry'> {
    const client = await this.deps.clients.findActive(notice.clientId);
    const uri = client?.metadata.backchannel_logout_uri;
    if (!client || !uri) return 'done';

    const event = { type: 'backchannel_logout', clientId: client.id, userId: notice.sub };
    const failed = (reason: string, detail: string): void =>
      this.deps.events.record({ ...event, outcome: 'failure', reason, detail });
    const body = new URLSearchParams({ logout_token: await this.logoutToken(client, notice) }).toString();
    try {
      const headers = { 'content-type': 'application/x-www-form-urlencoded' };
      const { ok, status } = await this.deps.outbound(uri, reachOf(client), {
        method: 'POST',
        headers,
        body,
      });
      if (ok) this.deps.events.record({ ...event, outcome: 'success' });
      else failed('logout_refused', `The client's backchannel_logout_uri answered ${status}.`);
      // §2.8: 400 means that the client has read the token and will not act on it.
      return ok || status === 400 ? 'done' : 'retry';
    } catch (error) {
      failed(
        'client_unreachable',
        `The client's backchannel_logout_uri was not reached: ${messageOf(error)}.`,
      );
      return 'retry';
    }
  }

  /** §2.4. A new token is signed for each attempt, so that a late retry does not send an expired token. */
  private async logoutToken(client: Client, { sub, sid }: Notice): Promise<string> {
    const iat = epochSeconds();
    return (await this.deps.keys.current()).sign(client.metadata.id_token_signed_response_alg, 'logout+jwt', {
      iss: this.deps.issuer,
      aud: client.id,
      sub,
      sid,
      iat,
      exp: iat + 2 * MINUTE,
      jti: randomUUID(),
      events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
    });
  }
}
