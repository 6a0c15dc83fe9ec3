// What the holder of an API key of the kind hmac does. Neither function calls Postern.
import { createHash, createHmac, randomUUID } from 'node:crypto';

const now = () => Math.floor(Date.now() / 1000);

/** The headers that sign one request (RFC 9421). */
export function signRequest({ id, secret }, method, url, body) {
  const digest = body && {
    'content-digest': `sha-256=:${createHash('sha256').update(body).digest('base64')}:`,
  };
  const covered = Object.entries({ '@method': method, '@target-uri': new URL(url).href, ...digest });
  const names = covered.map(([name]) => `"${name}"`).join(' ');
  const input = `(${names});created=${now()};nonce="${randomUUID()}";keyid="${id}"`;
  const base = [...covered, ['@signature-params', input]]
    .map(([name, value]) => `"${name}": ${value}`)
    .join('\n');
  const signature = createHmac('sha256', secret).update(base).digest('base64');
  return { ...digest, 'signature-input': `sig=${input}`, signature: `sig=:${signature}:` };
}

/** A URL that anyone can use with `method` for the next `seconds`. */
export function signUrl({ id, secret }, method, url, seconds) {
  // Some proxies would encode these on the way, and so change what was signed.
  const href = new URL(url).href.replaceAll(/[|^]/g, encodeURIComponent);
  const signed = `${href}${href.includes('?') ? '&' : '?'}postern_key=${id}&postern_expires=${now() + seconds}`;
  return `${signed}&postern_signature=${createHmac('sha256', secret).update(`${method} ${signed}`).digest('base64url')}`;
}
