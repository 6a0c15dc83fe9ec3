// The rules for a username that no admin has chosen: one from sign-up, or from an upstream.

import { loginKey } from '../../base/input/fields.ts';
import type { Settings } from '../../base/settings/schema.ts';

/** Names that apps, mail systems or people take for an authority, or that apps give to an account of their own. */
const RESERVED = new Set(
  `abuse admin administrador administrateur administrator admins akadmin anonymous api auditor azureuser bot centos
  clusteradmin core daemon debian default ec2user git giteaadmin grafanaadmin guest help helpdesk hostmaster info jovyan
  kubeadmin kubernetesadmin mailerdaemon manager minioadmin mod moderator ncadmin nobody noreply null official operator
  owner pi postern postgres postmaster root sa security server service staff sudo superadmin superuser support sys sysadmin
  sysop system systemadmin ubuntu undefined webmaster wheel wwwdata`.split(/\s+/),
);

/** ASCII only, so that no name merely looks like another, and with none of the `:` or `/` that apps give a meaning. */
const FORM = /^[a-z\d]([a-z\d._-]{0,38}[a-z\d])?$/;

export function isWellFormedUsername(username: string): boolean {
  // Some apps take a number for the id of one of their accounts.
  return FORM.test(username) && /[a-z]/.test(username);
}

/** Names are compared in this form, because many apps strip punctuation: `ad.min` must not become `admin` there. */
export function withoutPunctuation(username: string): string {
  return loginKey(username).replaceAll(/[._-]/g, '');
}

export function isReservedUsername(username: string, { reserved_usernames: own }: Settings): boolean {
  const bare = withoutPunctuation(username);
  return RESERVED.has(bare) || own.some((name) => withoutPunctuation(name) === bare);
}
