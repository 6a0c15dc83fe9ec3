import { randomUUID } from 'node:crypto';
import { epochSeconds, MINUTE } from '../../platform/clock.ts';
import type { Transaction } from '../../platform/database/types.ts';
import { messageOf } from '../../platform/errors.ts';
import type { Outbound } from '../../platform/outbound.ts';
import { type Client, type Clients, reachOf } from '../clients/clients.ts';
import type { Deliveries, Enqueue } from '../deliveries/deliveries.ts';
import type { Events } from '../events/events.ts';
import type { SigningKeys } from '../keys/signing-keys.ts';

interface Notice {
  clientId: string;
  sub: string;
  sid: string;
}

/** OpenID Connect Back-Channel Logout 1.0, through the outbox: the provider would try once, while the user waits. */
export class BackchannelLogout {
  private readonly queue: Enqueue<Notice>;

  constructor(
    private readonly issuer: string,
    deliveries: Deliveries,
    private readonly clients: Clients,
    private readonly keys: SigningKeys,
    private readonly outbound: Outbound,
    private readonly events: Events,
  ) {
    this.queue = deliveries.register('backchannel_logout', (notice: Notice) => this.deliver(notice));
  }

  enqueue(tx: Transaction, notices: Notice[]): Promise<void> {
    return this.queue(tx, notices);
  }

  private async deliver(notice: Notice): Promise<'done' | 'retry'> {
    const client = await this.clients.findActive(notice.clientId);
    const uri = client?.metadata.backchannel_logout_uri;
    if (!client || !uri) return 'done';

    const event = { type: 'backchannel_logout', clientId: client.id, userId: notice.sub };
    const failed = (reason: string, detail: string): void =>
      this.events.record({ ...event, outcome: 'failure', reason, detail });
    const body = new URLSearchParams({ logout_token: await this.logoutToken(client, notice) }).toString();
    try {
      const headers = { 'content-type': 'application/x-www-form-urlencoded' };
      const { ok, status } = await this.outbound(uri, reachOf(client), { method: 'POST', headers, body });
      if (ok) this.events.record({ ...event, outcome: 'success' });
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

  /** §2.4. Signed for each attempt, so that a late one has not expired. */
  private async logoutToken(client: Client, { sub, sid }: Notice): Promise<string> {
    const iat = epochSeconds();
    return (await this.keys.current()).sign(client.metadata.id_token_signed_response_alg, 'logout+jwt', {
      iss: this.issuer,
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
