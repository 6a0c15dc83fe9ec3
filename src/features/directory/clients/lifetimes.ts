import { HOUR } from '../../../platform/clock.ts';
import { type Settings, toSeconds } from '../../base/settings/schema.ts';
import type { ClientMetadata } from './schema.ts';

/** In seconds. */
export interface Lifetimes {
  accessToken: number;
  idToken: number;
  /** How long a refresh token may go unused. */
  refreshToken: number;
}

/** The lifetimes of a client's tokens: its own where it has them, and otherwise the server's. */
export function lifetimesOf(
  { metadata }: { metadata: Pick<ClientMetadata, 'access_token_ttl' | 'id_token_ttl' | 'refresh_token_ttl'> },
  settings: Settings,
): Lifetimes {
  return {
    accessToken: toSeconds(metadata.access_token_ttl ?? settings.access_token_ttl),
    idToken: toSeconds(metadata.id_token_ttl ?? HOUR),
    refreshToken: toSeconds(metadata.refresh_token_ttl ?? settings.refresh_token_ttl),
  };
}
