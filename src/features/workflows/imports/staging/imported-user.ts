import type { ForeignTotp } from '../../../authentication/factors/codes.ts';

/** A user as a file describes them, in Postern's terms. */
export interface ImportedUser {
  id?: string;
  email?: string;
  username?: string;
  name?: string;
  emailVerified?: boolean;
  /** The rest of the profile, under Postern's names. `ImportCollector` validates it. */
  details?: Record<string, unknown>;
  disabled?: boolean;
  createdAt?: number;
  roles: string[];
  /** `lost` means that the user had a password that cannot be imported, and has to reset it. */
  password?: { hash: string } | { plain: string } | 'lost';
  totp?: ForeignTotp;
  links: Link[];
  /** True if the source server allows several users to have the same email. */
  mayShareEmail?: boolean;
  /** The user's id in Auth0's separate password export, if it may differ from `id`. */
  passwordId?: string;
  /** True if the user appears only in the password export, and has no profile. */
  lacksProfile?: boolean;
}

/** The user's identity at an upstream. */
export interface Link {
  upstreamId: string;
  issuer: string;
  subject: string;
}

export function labelOf({ email, username, id }: Pick<ImportedUser, 'email' | 'username' | 'id'>): string {
  return username ?? email ?? id ?? '';
}
