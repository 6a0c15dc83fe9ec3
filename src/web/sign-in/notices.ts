import type { UpstreamProblem } from '../../features/upstreams/failure.ts';
import type { Upstream } from '../../features/upstreams/upstreams.ts';

export const NOTICE = 'sign-in notice';

/** Why a browser is back on the sign-in page. It travels sealed, so that no link can put words there. */
export interface Notice {
  problem: UpstreamProblem;
  upstreamId: string;
  reference: string;
}

/** What the person can do about it. `contact` is whom they should ask. */
export function noticeText(
  problem: UpstreamProblem,
  upstream: Upstream | undefined,
  contact: string,
): string {
  if (!upstream) return 'That way of signing in is no longer offered. Choose another.';
  const { name, definition } = upstream;
  const report = `Sign in another way, or tell ${contact}.`;
  const texts: Record<UpstreamProblem, string> = {
    // Going back from Microsoft's "Need admin approval" page looks exactly like a cancel.
    upstream_cancelled:
      definition.type === 'microsoft'
        ? `Signing in with ${name} was cancelled. Try again, or if it asked for admin approval, ask your organisation’s IT team for that.`
        : `Signing in with ${name} was cancelled or refused. Try again, or sign in another way.`,
    upstream_admin_approval: `An administrator at your organisation has to approve this sign-in with ${name}. Ask your IT team, then try again.`,
    upstream_not_assigned: `Your organisation does not let that ${name} account sign in here. Ask your IT team for access.`,
    upstream_wrong_tenant: `That ${name} account is not from an organisation that can sign in here. Try again with another account.`,
    upstream_wrong_domain: `That ${name} account is not in a domain that can sign in here. Try again with another account.`,
    upstream_secret_expired: `This server’s credentials for ${name} have expired. ${report}`,
    upstream_client_refused: `${name} does not accept this server’s credentials. ${report}`,
    upstream_unreachable: `${name} is not answering. Try again in a moment, or sign in another way.`,
    upstream_refused: `${name} refused the sign-in. Try again, and if it keeps happening, tell ${contact}.`,
    upstream_invalid_response: `The answer from ${name} could not be verified. Try again, and if it keeps happening, tell ${contact}.`,
    upstream_not_fresh: `The app needs you to sign in afresh, and ${name} did not ask you to. Sign out of ${name} and try again, or sign in another way.`,
    upstream_expired: `Signing in with ${name} took too long. Try again.`,
    upstream_unknown: `Signing in with ${name} was not available. Try again.`,
    user_disabled: `Your account here is disabled. Ask ${contact}.`,
  };
  return texts[problem];
}
