import { networkOf } from '../../platform/addresses.ts';
import type { Changes } from '../../platform/changes.ts';
import { after, DAY, HOUR, MINUTE } from '../../platform/clock.ts';
import { messageOf } from '../../platform/errors.ts';
import { expiringMap } from '../../platform/bounded.ts';
import type { Outbound } from '../../platform/outbound.ts';
import type { Access } from '../access/access.ts';
import type { Explanation } from '../events/refusal.ts';
import { clientId } from '../fields.ts';
import type { Limit, Throttles } from '../throttles/throttles.ts';
import type { Clients } from './clients.ts';
import { type ClientMetadata, usesSecret } from './schema.ts';
import { admitSelfDescription, InvalidMetadata } from './self-description.ts';
import { KEEP_UNUSED_FOR } from './self-registration.ts';

const FETCHES: Limit = { name: 'metadata document', max: 120, window: HOUR };
const MAX_BYTES = 16 * 1024;
const CACHE_FOR = { min: 5 * MINUTE, max: DAY };

export interface DocumentProblem extends Explanation {
  /** The document could not be had just now, which says nothing against the last copy. */
  outage: boolean;
}

/** An https URL with a path, in the one spelling that a URL parser would give it. */
export function isDocumentUrl(id: string): boolean {
  const url = id.startsWith('https://') && clientId.safeParse(id).success ? URL.parse(id) : null;
  return url?.href === id && url.pathname !== '/' && !url.username && !url.password && !id.includes('#');
}

/**
 * OAuth Client ID Metadata Documents: the client_id is a URL that describes the client. Each document is
 * mirrored as a stored client, so that it has consents and can be disabled like any other.
 */
export class MetadataDocuments {
  private readonly fresh = expiringMap<true>(1000, CACHE_FOR.min);
  // Remembered, or a busy client's refreshes would use up its fetches and be refused.
  private readonly outages = expiringMap<DocumentProblem>(1000, MINUTE);

  constructor(
    private readonly changes: Changes,
    private readonly access: Access,
    private readonly clients: Clients,
    private readonly throttles: Throttles,
    private readonly outbound: Outbound,
  ) {}

  /** Brings the mirror up to date, unless it is fresh. */
  async refresh(id: string, address: string): Promise<DocumentProblem | undefined> {
    if (this.fresh.has(id) && (await this.clients.findActive(id))) return undefined;
    const found = this.outages.get(id) ?? (await this.fetch(id, address));
    if (found?.outage && !this.outages.has(id)) this.outages.set(id, found);
    return found;
  }

  private async fetch(id: string, address: string): Promise<DocumentProblem | undefined> {
    if (await this.throttles.take(FETCHES, networkOf(address))) {
      return problem('was not fetched: this address has caused too many fetches', false);
    }

    let response: Response;
    try {
      response = await this.outbound(id, 'public', { headers: { accept: 'application/json' } });
    } catch (error) {
      return problem(`could not be fetched: ${messageOf(error)}`, true);
    }
    const { status } = response;
    if (status >= 500 || status === 408 || status === 429) return problem(`answered ${status}`, true);

    const metadata = status === 200 ? await this.admit(id, await response.text()) : `answered ${status}`;
    if (typeof metadata === 'string') {
      // Expired, so that a later outage cannot fall back on a copy that has been withdrawn.
      if (await this.clients.findActive(id)) {
        await this.changes.commit((change) => this.clients.setExpiry(change, id, new Date()));
      }
      return problem(metadata, false);
    }
    await this.mirror(id, metadata);
    const maxAge = Number(/\bmax-age=(\d+)/.exec(response.headers.get('cache-control') ?? '')?.[1] ?? 0);
    this.fresh.set(id, true, { ttl: 1000 * Math.min(Math.max(maxAge, CACHE_FOR.min), CACHE_FOR.max) });
    return undefined;
  }

  private async admit(id: string, text: string): Promise<ClientMetadata | string> {
    if (Buffer.byteLength(text) > MAX_BYTES) return `is larger than ${MAX_BYTES} bytes`;
    let document: Record<string, unknown> | null;
    try {
      document = JSON.parse(text) as typeof document;
    } catch {
      return 'is not JSON';
    }
    if (document?.client_id !== id) return 'does not have its own URL as client_id';
    const metadata = admitSelfDescription(await this.access.catalog(), {
      token_endpoint_auth_method: 'none',
      ...document,
    });
    if (metadata instanceof InvalidMetadata) return `is not valid: ${metadata.description}`;
    return usesSecret(metadata) || 'client_secret' in document
      ? 'is public, so it must not use a secret'
      : metadata;
  }

  private async mirror(id: string, metadata: ClientMetadata): Promise<void> {
    const active = await this.clients.findActive(id);
    if (active && JSON.stringify(active.metadata) === JSON.stringify(metadata)) return;
    await this.changes.commit(async (change) => {
      const stored = await change.tx.client.findUnique({ where: { id } });
      if (stored && (stored.source !== 'metadata_document' || stored.disabled)) return;
      const expiresAt = active?.expiresAt ?? after(KEEP_UNUSED_FOR);
      await this.clients.save(change, { id, source: 'metadata_document', metadata, expiresAt });
    });
  }
}

function problem(what: string, outage: boolean): DocumentProblem {
  return { reason: 'metadata_document_refused', detail: `The client's metadata document ${what}.`, outage };
}
