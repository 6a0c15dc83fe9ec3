import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Provider } from 'oidc-provider';
import type { KeySet } from '../features/keys/key-set.ts';
import type { Call } from './call.ts';
import { Interaction, openRestart, type Restart, sealRestart } from './interactions.ts';
import type { Page } from './pages.ts';
import { buildProvider, type ProviderParts } from './provider.ts';
import { introspectQuickly } from './quick-introspection.ts';
import { composeRequest, type ProtocolRequest } from './request.ts';

interface Built {
  keys: KeySet;
  provider: Provider;
  handle: ReturnType<Provider['callback']>;
}

/** oidc-provider, as the web layer sees it. */
export class Protocol {
  private readonly issuer: URL;
  private built?: Built;

  constructor(private readonly parts: ProviderParts) {
    this.issuer = new URL(parts.environment.issuer);
  }

  /** Either answers on `response`, or returns the page to show. Throws on a fault. */
  async handle(
    request: ProtocolRequest,
    response: ServerResponse,
    from: Pick<Call, 'caller' | 'session' | 'formToken'>,
  ): Promise<Page | undefined> {
    const known = await introspectQuickly(this.parts.features, request, from.caller);
    if (known) {
      response
        .setHeader('content-type', 'application/json; charset=utf-8')
        .setHeader('cache-control', 'no-store');
      response.end(JSON.stringify(known));
      return undefined;
    }
    const { settings, access, clients } = this.parts.features;
    const { handle } = await this.current();
    const call: Call = {
      ...from,
      settings: await settings.get(),
      catalog: await access.catalog(),
      clients: new Map(),
      dropped: [],
    };
    const composed = await composeRequest(request, this.issuer, call, clients);
    await handle(composed, response);
    if (call.failed) throw call.error;
    return call.page;
  }

  /** Undefined unless it is still open and this is the browser that began it. */
  async findInteraction(
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<Interaction | undefined> {
    return Interaction.find((await this.current()).provider, request, response);
  }

  /** For a caller that already knows it to be this browser's. */
  async findInteractionByUid(uid: string): Promise<Interaction | undefined> {
    return Interaction.findByUid((await this.current()).provider, uid);
  }

  sealRestart(restart: Restart): string {
    return sealRestart(this.parts.sealer, restart);
  }

  openRestart(sealed?: string): Restart | undefined {
    return openRestart(this.parts.sealer, sealed);
  }

  /** A provider's keys are fixed when it is made, so each new key set gets a new provider. */
  private async current(): Promise<Built> {
    const keys = await this.parts.features.keys.current();
    if (this.built?.keys !== keys) {
      const provider = buildProvider(this.parts, keys);
      this.built = { keys, provider, handle: provider.callback() };
    }
    return this.built;
  }
}
