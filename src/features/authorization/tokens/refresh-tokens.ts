import { networkOf } from '../../../platform/addresses.ts';
import { after, epochSeconds, HOUR } from '../../../platform/clock.ts';
import type { Changes } from '../../../platform/database/changes.ts';
import type { Storage } from '../../../platform/database/open.ts';
import type { Artifact, Artifacts, NewArtifact, Payload } from '../../base/artifacts/artifacts.ts';
import type { Caller, Event, Events } from '../../base/events/events.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { SettingsStore } from '../../base/settings/settings.ts';
import type { Limit, Throttles } from '../../base/throttles/throttles.ts';
import type { Grants } from '../grants/grants.ts';

const REFRESH_TOKEN = 'RefreshToken';
/**
 * At most one "reused from another network" alert an hour per grant, so that one token holder cannot flood the
 * alerts.
 */
const NETWORK_CHANGE_ALERTS: Limit = { name: 'refresh token moved', max: 1, window: HOUR };

interface Dependencies {
  storage: Storage;
  changes: Changes;
  settings: SettingsStore;
  artifacts: Artifacts;
  grants: Grants;
  events: Events;
  throttles: Throttles;
}

/** Enforces single use of codes, and refresh token rotation with reuse detection. A replay revokes the whole grant. */
export class RefreshTokens {
  /** Rotated tokens whose response this process has sent, but whose `replyPending` flag is not yet cleared. */
  private readonly replied = new Set<string>();

  constructor(private readonly deps: Dependencies) {}

  /** Redeems an authorization code or a device code. */
  async redeemCode(kind: string, code: string, caller: Caller): Promise<Refusal | undefined> {
    if (await this.deps.artifacts.consume(kind, code)) return undefined;
    const payload = (await this.deps.artifacts.find(kind, code))?.payload;
    if (!payload?.grantId) return new Refusal('code_replayed', 'The code was already used.');
    const refusal = new Refusal('code_replayed', 'The code was already used, so its tokens are revoked.');
    return this.revokeAfterReplay(payload, refusal, caller);
  }

  /**
   * The next refresh token is an HMAC of the current token rather than a random value, so a retry gets the same
   * successor from any process.
   */
  successorOf(refreshToken: string): string {
    return this.deps.storage.sealer.hash('refresh token successor', refreshToken);
  }

  /**
   * Rotates a refresh token in one commit. Presenting the token again within the grace period (`refresh_grace`) is
   * allowed, and yields the same successor.
   */
  async rotate(token: string, successor: NewArtifact, caller: Caller): Promise<Refusal | undefined> {
    const next = this.successorOf(token);
    const network = networkOf(caller.address);
    const payload = { ...successor.payload, issuedToNetwork: network };
    if (await this.deps.artifacts.replace(REFRESH_TOKEN, token, next, { ...successor, payload }))
      return undefined;

    const reuse = await this.checkReuse(token);
    if (reuse instanceof Refusal)
      return reuse.reason === 'refresh_token_replayed'
        ? this.revokeAfterReplay(payload, reuse, caller)
        : reuse;
    if (reuse.isLate) await this.handleLateReuse(token, payload, caller);
    else if ((reuse.firstNetwork ?? network) !== network) await this.alertNetworkChange(payload, caller);
    return undefined;
  }

  /**
   * For a client that does not rotate its refresh tokens: restarts the token's idle time, as a successor would have. It
   * writes only once a hundredth of the lifetime has passed.
   */
  async renew(token: string, { payload, expiresAt }: Artifact, lifetime: number): Promise<void> {
    if (expiresAt > after(0.99 * lifetime) && expiresAt <= after(lifetime)) return;
    const renewed = { payload: { ...payload, exp: epochSeconds() + lifetime }, expiresAt: after(lifetime) };
    await this.deps.artifacts.renew(REFRESH_TOKEN, token, renewed);
  }

  /** Whether a used refresh token would be accepted once more. */
  async isRepeatable(token: string): Promise<boolean> {
    return !((await this.checkReuse(token)) instanceof Refusal);
  }

  /** Records that the response containing this token's successor is being sent. */
  noteReply(token: string): void {
    this.replied.add(token);
  }

  /**
   * Writes what `noteReply` recorded to the database. Until then, other processes assume that the response may have
   * been lost, and accept the old token even after the grace period.
   */
  async storeReplies(): Promise<void> {
    const tokens = [...this.replied];
    if (tokens.length > 0) await this.deps.artifacts.clearReplyPending(REFRESH_TOKEN, tokens);
    for (const token of tokens) this.replied.delete(token);
  }

  async revoke(grantId: string): Promise<void> {
    await this.deps.changes.commit((change) => this.deps.grants.end(change, { id: grantId }));
  }

  private async checkReuse(token: string): Promise<{ isLate: boolean; firstNetwork: unknown } | Refusal> {
    const { refresh_grace: grace } = await this.deps.settings.get();
    const repliedHere = this.replied.has(token);
    const [used, successor] = [
      await this.deps.artifacts.find(REFRESH_TOKEN, token),
      await this.deps.artifacts.find(REFRESH_TOKEN, this.successorOf(token)),
    ];
    if (!used?.consumedAt || !successor)
      return new Refusal('grant_ended', 'The refresh token was revoked during the request.');

    // If the response was never sent, as after a crash, the client has only the old token. Accept that token however
    // long the outage lasted.
    const isLate = used.consumedAt <= after(-grace);
    const inGrace = grace > 0 && (!isLate || (used.replyPending && !repliedHere));
    if (inGrace && !successor.consumedAt) return { isLate, firstNetwork: successor.payload.issuedToNetwork };
    const when = inGrace
      ? 'after its successor was used'
      : `more than refresh_grace (${grace}s) after its first use`;
    return new Refusal(
      'refresh_token_replayed',
      `A refresh token came again ${when}, so its family is revoked.`,
    );
  }

  /**
   * Raises an alert for reuse from another network within the grace period. The request is still accepted, because a
   * phone may change networks between a request and its retry.
   */
  private async alertNetworkChange(payload: Payload, caller: Caller): Promise<void> {
    if (await this.deps.throttles.take(NETWORK_CHANGE_ALERTS, String(payload.grantId))) return;
    const detail =
      'A refresh token came again within its grace period, from another network than its first use.';
    await this.deps.storage.db.$transaction((tx) =>
      this.deps.events.recordIn(tx, alertFor(payload, 'refresh_token_repeated', detail), caller),
    );
  }

  /**
   * Raises an alert for reuse that was accepted after the grace period, and restarts the grace period. The first
   * response may in fact have arrived just before a crash, in which case this caller has stolen the token.
   */
  private async handleLateReuse(token: string, payload: Payload, caller: Caller): Promise<void> {
    const detail =
      'A refresh token came again after its grace period. Its first reply may have been lost, so it was accepted.';
    await this.deps.storage.db.$transaction(async (tx) => {
      await this.deps.artifacts.resetConsumedAt(tx, REFRESH_TOKEN, token);
      await this.deps.events.recordIn(tx, alertFor(payload, 'refresh_token_repeated', detail), caller);
    });
  }

  /**
   * RFC 9700 §4.2.4 and §4.14.2: two parties hold the code or token, and either could be the attacker, so the whole
   * grant is revoked.
   */
  private async revokeAfterReplay(payload: Payload, refusal: Refusal, caller: Caller): Promise<Refusal> {
    await this.deps.changes.commit(async (change) => {
      if (!(await this.deps.grants.end(change, { id: String(payload.grantId) }))) return;
      await this.deps.events.recordIn(change.tx, alertFor(payload, refusal.reason, refusal.detail), caller);
    });
    return refusal;
  }
}

function alertFor({ clientId, accountId }: Payload, reason: string, detail: string): Event {
  return {
    type: 'replay',
    outcome: 'alert',
    reason,
    detail,
    clientId: String(clientId),
    userId: String(accountId),
  };
}
