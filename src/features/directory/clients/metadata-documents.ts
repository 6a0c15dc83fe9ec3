import { networkOf } from '../../../platform/addresses.ts';
import { expiringMap } from '../../../platform/bounded.ts';
import { after, DAY, HOUR, MINUTE } from '../../../platform/clock.ts';
import type { Changes } from '../../../platform/database/changes.ts';
import type { Database } from '../../../platform/database/types.ts';
import { messageOf } from '../../../platform/errors.ts';
import type { Outbound } from '../../../platform/outbound.ts';
import { clientId } from '../../base/input/fields.ts';
import { Refusal } from '../../base/refusals/refusal.ts';
import type { Limit, Throttles } from '../../base/throttles/throttles.ts';
import type { Access } from '../access/access.ts';
import type { Clients } from './clients.ts';
import { type ClientMetadata, usesSecret } from './schema.ts';
import { parseUntrustedMetadata } from './self-description.ts';
import { KEEP_UNUSED_FOR } from './self-registration.ts';

const FETCHES: Limit = { name: 'metadata document', max: 120, window: HOUR };
const MAX_BYTES = 16 * 1024;
const CACHE_FOR = { min: 5 * MINUTE, max: DAY };

/** Whether a client_id is a metadata document URL: https, with a path, and already in normalised form. */
export function isDocumentUrl(id: string): boolean {
  const url = id.startsWith('https://') && clientId.safeParse(id).success ? URL.parse(id) : null;
  return url?.href === id && url.pathname !== '/' && !url.username && !url.password && !id.includes('#');
}

interface Dependencies {
  db: Database;
  changes: Changes;
  access: Access;
  clients: Clients;
  throttles: Throttles;
  outbound: Outbound;
}

/**
 * OAuth Client ID Metadata Documents: the client_id is the URL of a JSON document that describes the client. Each
 * document is copied into a stored client, so that it can have consents and be disabled like any other client.
 */
export class MetadataDocuments {
  private readonly fresh = expiringMap<true>(1000, CACHE_FOR.min);
  // Outages are cached. Otherwise a busy client's token refreshes would each retry the fetch, hit the FETCHES
  // throttle and be refused.
  private readonly outages = expiringMap<Refusal>(1000, MINUTE);

  constructor(private readonly deps: Dependencies) {}

  /** Fetches the document and updates the stored client, unless the last fetch is still fresh. */
  async refresh(id: string, address: string): Promise<Refusal | undefined> {
    if (this.fresh.has(id) && (await this.deps.clients.findActive(id))) return undefined;
    const found = this.outages.get(id) ?? (await this.fetch(id, address));
    if (isOutage(found) && !this.outages.has(id)) this.outages.set(id, found);
    return found;
  }

  private async fetch(id: string, address: string): Promise<Refusal | undefined> {
    if (await this.deps.throttles.take(FETCHES, networkOf(address))) {
      return documentRefusal('was not fetched: this address has caused too many fetches');
    }

    let response: Response;
    try {
      response = await this.deps.outbound(id, 'public', { headers: { accept: 'application/json' } });
    } catch (error) {
      return documentRefusal(`could not be fetched: ${messageOf(error)}`, true);
    }
    const { status } = response;
    if (status >= 500 || status === 408 || status === 429) return documentRefusal(`answered ${status}`, true);

    const metadata =
      status === 200
        ? await this.parseDocument(id, await response.text())
        : documentRefusal(`answered ${status}`);
    if (metadata instanceof Refusal) {
      // Expire the stored client, so that a later outage cannot fall back to a document that has been withdrawn.
      if (await this.deps.clients.findActive(id)) {
        await this.deps.changes.commit((change) => this.deps.clients.setExpiry(change, id, new Date()));
      }
      return metadata;
    }
    await this.storeClient(id, metadata);
    const maxAge = Number(/\bmax-age=(\d+)/.exec(response.headers.get('cache-control') ?? '')?.[1] ?? 0);
    this.fresh.set(id, true, { ttl: 1000 * Math.min(Math.max(maxAge, CACHE_FOR.min), CACHE_FOR.max) });
    return undefined;
  }

  private async parseDocument(id: string, text: string): Promise<ClientMetadata | Refusal> {
    if (Buffer.byteLength(text) > MAX_BYTES) return documentRefusal(`is larger than ${MAX_BYTES} bytes`);
    let document: Record<string, unknown> | null;
    try {
      document = JSON.parse(text) as typeof document;
    } catch {
      return documentRefusal('is not JSON');
    }
    if (document?.client_id !== id) return documentRefusal('does not have its own URL as client_id');
    const { access, clients, db } = this.deps;
    const stored = await clients.find(id);
    if (!stored && (await access.sameIdentifier(db, id)))
      return documentRefusal(
        "has an API's identifier as its URL, so its ID tokens would be addressed to that API",
      );
    const metadata = parseUntrustedMetadata(
      await access.catalog(),
      { token_endpoint_auth_method: 'none', ...document },
      stored?.metadata,
    );
    if (metadata instanceof Refusal) return documentRefusal(`is not valid: ${metadata.description}`);
    return usesSecret(metadata) || 'client_secret' in document
      ? documentRefusal('is public, so it must not use a secret')
      : metadata;
  }

  private async storeClient(id: string, metadata: ClientMetadata): Promise<void> {
    const active = await this.deps.clients.findActive(id);
    if (active && JSON.stringify(active.metadata) === JSON.stringify(metadata)) return;
    await this.deps.changes.commit(async (change) => {
      const stored = await change.tx.client.findUnique({ where: { id } });
      if (stored && (stored.source !== 'metadata_document' || stored.disabled)) return;
      const expiresAt = active?.expiresAt ?? after(KEEP_UNUSED_FOR);
      await this.deps.clients.save(change, { id, source: 'metadata_document', metadata, expiresAt });
    });
  }
}

/** Whether the fetch failed only temporarily, in which case the stored copy of the document may still be used. */
export function isOutage(refusal: Refusal | undefined): refusal is Refusal {
  return refusal?.status === 503;
}

function documentRefusal(what: string, outage = false): Refusal {
  const status = outage ? 503 : undefined;
  return new Refusal('metadata_document_refused', `The client's metadata document ${what}.`, { status });
}
