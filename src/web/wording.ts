// How the pages name apps, people and waits.
import type { Client } from '../features/clients/clients.ts';
import type { User } from '../features/users/users.ts';
import { isLoopbackHost } from '../platform/addresses.ts';
import { MINUTE } from '../platform/clock.ts';

export interface AppLabel {
  name: string;
  unverified: boolean;
  /** For a client known by its metadata document, the one fact about it that has been checked. */
  publisher?: string;
}

export function appLabel({ id, name, selfRegistered, source }: Client): AppLabel {
  const publisher = source === 'metadata_document' ? new URL(id).host : undefined;
  return { name, unverified: selfRegistered, publisher };
}

export function accountLabel({ id, name, email, username }: User): {
  id: string;
  name: string;
  login?: string;
  initial: string;
} {
  // An upstream need give neither a name nor an email.
  const login = email ?? username ?? (name ? '' : 'Your account');
  const [initial] = new Intl.Segmenter().segment(name ?? login);
  return {
    id,
    name: name ?? login,
    login: (name && login) || undefined,
    initial: initial?.segment.toUpperCase() ?? '',
  };
}

/** Where a redirect leads. A host is shown in Punycode, so that it cannot pass for another. */
export function destinationLabel(redirectUri: string): string {
  const { protocol, hostname, host } = new URL(redirectUri);
  if (!/^https?:$/.test(protocol)) return `an app on this device (${protocol}//${host})`;
  return isLoopbackHost(hostname) ? `an app on this device (${host})` : host;
}

export function waitLabel(seconds: number): string {
  const minutes = Math.ceil(seconds / MINUTE);
  return minutes === 1 ? 'a minute' : `${minutes} minutes`;
}
