import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { fieldNamedBy } from '../../features/authorization/claims/disclosure.ts';
import { splitScope } from '../../features/base/input/fields.ts';
import type { UserRefusal } from '../../features/base/refusals/for-users.ts';
import { CONTACT_SCOPES } from '../../features/directory/access/built-in.ts';
import type { Catalog } from '../../features/directory/access/catalog.ts';
import type { Visitor } from '../../features/directory/users/account-owner.ts';
import { ATTRIBUTE_PREFIX } from '../../features/directory/users/profile.ts';
import type { Protocol } from '../../oidc/protocol.ts';
import { isLoopbackHost } from '../../platform/addresses.ts';
import { durationIn, fill, type Params, type Translations } from '../../platform/translations.ts';
import { callerOf } from './requests.ts';

declare module 'fastify' {
  interface FastifyRequest {
    /** Overrides ui_locales and Accept-Language for this request. */
    preferredLanguage?: string;
    readonly translator: Translator;
  }
}

/** Translates the text in locales/ into the language chosen for one request. */
export class Translator {
  constructor(
    private readonly translations: Translations,
    readonly language: string,
    /** Whether a language was requested by ui_locales or `preferredLanguage`, not only by Accept-Language. */
    readonly isExplicit: boolean,
  ) {}

  text(key: string, params?: Params): string {
    return this.translations.text(this.language, key, params);
  }

  find(key: string): string | undefined {
    return this.translations.find(this.language, key);
  }

  /**
   * Returns escaped HTML. Each parameter is wrapped in <bdi>, so that right-to-left text in it cannot reorder the
   * sentence.
   */
  html(key: string, params: Params, bold = false): string {
    return fill(escape(this.translations.template(this.language, key)), (name) => {
      const value = `<bdi>${escape(String(params[name] ?? ''))}</bdi>`;
      return bold ? `<strong>${value}</strong>` : value;
    });
  }

  scope(catalog: Catalog, scope: string): string {
    const [api, field] = [catalog.apiNamedBy(scope), fieldNamedBy(scope)];
    if (api) return this.text('consent.api', { api });
    if (field) return this.text('consent.field', { field: this.field(field) });
    const own = catalog.apiOfScope(scope)?.scopes[scope] ?? catalog.customScope(scope)?.description;
    // An operator can translate any scope. The built-in texts for `phone` and `address` are not about an API's namesake.
    const isNamesake = own !== undefined && CONTACT_SCOPES.includes(scope);
    return (isNamesake ? undefined : this.find(`scope.${scope}`)) ?? own ?? scope;
  }

  /** The label of a user's field. An attribute has only the name that an admin gave it. */
  field(name: string): string {
    return name.startsWith(ATTRIBUTE_PREFIX)
      ? name.slice(ATTRIBUTE_PREFIX.length)
      : (this.find(`field.${name}`) ?? name);
  }

  /**
   * Describes a redirect URI to the user. The host is shown in Punycode, so that a lookalike cannot pass for
   * another host.
   */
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

export function registerTranslator(
  server: FastifyInstance,
  translations: Translations,
  protocol: Protocol,
): void {
  server.decorateRequest('preferredLanguage');
  server.decorateRequest('translator', {
    getter(this: FastifyRequest): Translator {
      // Do not use queryField, which throws: the error page for a malformed query needs a translator too.
      const [uiLocales, restart] = ['ui_locales', 'restart'].map((name) => {
        const value = (this.query as Record<string, unknown> | undefined)?.[name];
        return typeof value === 'string' ? value : undefined;
      });
      const requested = splitScope(
        this.preferredLanguage ?? uiLocales ?? protocol.openRestart(restart)?.uiLocales,
      );
      return new Translator(
        translations,
        translations.choose([...requested, ...acceptedLanguages(this.headers['accept-language'])]),
        requested.length > 0,
      );
    },
  });
}

export function visitorOf(request: FastifyRequest): Visitor {
  return { caller: callerOf(request), language: request.translator.language };
}

/** Sets the response status for a refusal, and returns its translated message. */
export function explainRefusal(
  reply: FastifyReply,
  { text: { key, params }, retryAfter }: UserRefusal,
): string {
  const { translator } = reply.request;
  if (retryAfter) reply.header('retry-after', retryAfter);
  reply.code(retryAfter ? 429 : 400);
  return translator.text(key, { ...params, wait: retryAfter && durationIn(translator.language, retryAfter) });
}

/** RFC 9110 §12.5.4 */
function acceptedLanguages(header = ''): string[] {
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
