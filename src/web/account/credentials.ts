import { withSecondFactor } from '../../features/factors/assurance.ts';
import type { Uses } from '../../features/features.ts';
import { hasSecondFactor } from '../../features/users/users.ts';
import { formField } from '../requests.ts';
import type { Enrolment } from '../sign-in/enrolment.ts';
import type { UpstreamPages } from '../sign-in/upstreams.ts';
import type { AccountPages, Page, Visit } from './pages.ts';

/** The ways of signing in to an account, and its second factors. */
export function credentialPages(
  pages: AccountPages,
  overview: Page,
  enrolment: Enrolment,
  upstreamPages: UpstreamPages,
  { codes, factors, ownAccount, settings }: Uses<'codes' | 'factors' | 'ownAccount' | 'settings'>,
): void {
  const password = pages.page({
    path: '/account/password',
    view: 'account/password',
    sensitive: true,
    data: async ({ user }) => ({
      login: user.email ?? user.username,
      minLength: (await settings.get()).password_min_length,
    }),
  });
  pages.form(password, password.path, async (visit) => {
    const typed = formField(visit.reply.request, 'password');
    await pages.renew(visit, { passwordHash: await ownAccount.setPassword(visit, visit.session.id, typed) });
    return pages.done(visit, 'password_changed');
  });

  const showCodes = ({ reply }: Visit, shown: string[], change: string): Promise<string> =>
    reply.viewAsync('account/recovery-codes', { codes: shown, next: pages.doneUrl(change) });
  for (const kind of ['totp', 'passkey'] as const) {
    const page = pages.page({
      path: `/account/${kind}`,
      view: `account/${kind}`,
      sensitive: true,
      data: async ({ reply, user }) => ({ [kind]: await enrolment[kind](reply, user) }),
    });
    pages.form(page, page.path, async (visit) => {
      const { method, recoveryCodes } = await enrolment.submit(visit.reply, visit);
      await pages.renew(visit, {
        amr: withSecondFactor(visit.session.amr, method),
        sessionId: visit.session.id,
      });
      return recoveryCodes
        ? showCodes(visit, recoveryCodes, `${kind}_added`)
        : pages.done(visit, `${kind}_added`);
    });
  }
  pages.form(overview, '/account/recovery-codes', async (visit) =>
    hasSecondFactor(visit.user)
      ? showCodes(visit, await codes.renewRecoveryCodes(visit), 'recovery_codes_made')
      : pages.show(visit, overview),
  );

  const idIn = ({ reply }: Visit): string => formField(reply.request, 'id');
  pages.form(overview, '/account/factors/remove', async (visit) => {
    await factors.remove(visit, idIn(visit));
    return pages.done(visit, 'account.success');
  });
  pages.form(overview, '/account/identities', (visit) =>
    upstreamPages.depart(
      visit.reply,
      idIn(visit),
      { chooseAccount: true },
      { place: { restart: '' }, connectTo: visit.session.id },
    ),
  );
  pages.form(overview, '/account/identities/remove', async (visit) => {
    await ownAccount.disconnect(visit, idIn(visit));
    return pages.done(visit, 'identity_disconnected');
  });
}
