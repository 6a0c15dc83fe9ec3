import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Catalog } from '../features/access/catalog.ts';
import { splitScope } from '../features/fields.ts';
import type { Declined, Visitor } from '../features/self-service/acting.ts';
import type { Protocol } from '../oidc/protocol.ts';
import { type Catalogues, durationIn, fill, type Params } from '../platform/catalogues.ts';
import { isLoopbackHost } from '../platform/addresses.ts';
import { callerOf } from './requests.ts';

declare module 'fastify' {
  interface FastifyRequest {
    /** Comes before all else that says which language to answer in. */
    preferredLanguage?: string;
    readonly words: Words;
  }
}

/** The catalogues, in one visitor's language. */
export class Words {
  constructor(
    private readonly catalogues: Catalogues,
    readonly language: string,
    /** By ui_locales, as opposed to the browser's own settings. */
    readonly asked: boolean,
  ) {}

  text(key: string, params?: Params): string {
    return this.catalogues.text(this.language, key, params);
  }

  find(key: string): string | undefined {
    return this.catalogues.find(this.language, key);
  }

  /** Escaped, with each value set apart so that it cannot reorder the sentence round it. */
  html(key: string, params: Params, bold = false): string {
    return fill(escape(this.catalogues.template(this.language, key)), (name) => {
      const value = `<bdi>${escape(String(params[name] ?? ''))}</bdi>`;
      return bold ? `<strong>${value}</strong>` : value;
    });
  }

  scope(catalog: Catalog, scope: string): string {
    const api = catalog.apiNamedBy(scope);
    return api
      ? this.text('consent.api', { api })
      : (this.find(`scope.${scope}`) ?? catalog.apiOfScope(scope)?.scopes[scope] ?? scope);
  }

  /** Where a redirect leads. A host is shown in Punycode, so that it cannot pass for another. */
  destination(redirectUri: string): string {
    const { protocol, hostname, host } = new URL(redirectUri);
    const isWeb = /^https?:$/.test(protocol);
    return isWeb && !isLoopbackHost(hostname)
      ? host
      : this.text('destination.local', { address: isWeb ? host : `${protocol}//${host}` });
  }

  contact({ contact }: { contact?: string | null }): string {
    return contact ?? this.text('contact');
  }
}

export function registerWords(server: FastifyInstance, catalogues: Catalogues, protocol: Protocol): void {
  server.decorateRequest('preferredLanguage');
  server.decorateRequest('words', {
    getter(this: FastifyRequest): Words {
      // Read leniently: the page about a malformed query needs words too.
      const [uiLocales, restart] = ['ui_locales', 'restart'].map((name) => {
        const value = (this.query as Record<string, unknown> | undefined)?.[name];
        return typeof value === 'string' ? value : undefined;
      });
      const asked = splitScope(
        this.preferredLanguage ?? uiLocales ?? protocol.openRestart(restart)?.uiLocales,
      );
      return new Words(
        catalogues,
        catalogues.choose([...asked, ...accepted(this.headers['accept-language'])]),
        asked.length > 0,
      );
    },
  });
}

export function visitorOf(request: FastifyRequest): Visitor {
  return { caller: callerOf(request), language: request.words.language };
}

/** Sets the status for a refusal, and returns its sentence. */
export function explain(reply: FastifyReply, { key, params, retryAfter }: Declined): string {
  const { words } = reply.request;
  if (retryAfter) reply.header('retry-after', retryAfter);
  reply.code(retryAfter ? 429 : 400);
  return words.text(key, { ...params, wait: retryAfter && durationIn(words.language, retryAfter) });
}

/** RFC 9110 §12.5.4 */
function accepted(header = ''): string[] {
  return header
    .split(',')
    .map((item) => ({
      tag: item.split(';')[0]?.trim() ?? '',
      weight: Number(/;\s*q=([\d.]+)/i.exec(item)?.[1] ?? 1),
    }))
    .filter(({ tag, weight }) => tag && weight > 0)
    .toSorted((a, b) => b.weight - a.weight)
    .map(({ tag }) => tag);
}

function escape(text: string): string {
  return text.replaceAll(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}
