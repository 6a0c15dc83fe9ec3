import type { Uses } from '../../features/features.ts';
import { actorOf } from '../../features/workflows/self-service/own-account.ts';
import type { Sealer } from '../../platform/sealing.ts';
import { browserLabel } from '../http/labels.ts';
import { formField, queryField } from '../http/requests.ts';
import { readNotice } from '../sign-in/notices.ts';
import type { AccountPages, AccountRequest, Page } from './pages.ts';

const SHOWN_EVENTS = 10;
/** Most of a user's events are tokens being issued, which the page leaves out. */
const READ_EVENTS = 200;

type Needs = Uses<
  | 'access'
  | 'factors'
  | 'mail'
  | 'ownAccount'
  | 'ownProfile'
  | 'passkeys'
  | 'settings'
  | 'upstreams'
  | 'userAccess'
>;

interface Dependencies extends Needs {
  sealer: Sealer;
}

/** The account overview page, with its forms to change the name, end a session and revoke an app's access. */
export function overviewPage(pages: AccountPages, { sealer, ...features }: Dependencies): Page {
  const { ownProfile, userAccess } = features;
  const page = pages.page({
    path: '/account',
    view: 'account/overview',
    data: async (accountRequest) => ({
      ...(await readNotice(accountRequest.reply.request, sealer, features)),
      ...(await contentsOf(accountRequest, features)),
    }),
  });
  const nonSensitiveForm = (
    path: string,
    done: string,
    work: (accountRequest: AccountRequest, value: string) => Promise<void>,
    field = 'id',
  ): void =>
    pages.form(
      page,
      `/account/${path}`,
      async (accountRequest) => {
        await work(accountRequest, formField(accountRequest.reply.request, field));
        return pages.done(accountRequest, done);
      },
      { sensitive: false },
    );

  nonSensitiveForm(
    'name',
    'account.success',
    (accountRequest, name) => ownProfile.update(accountRequest, { name }),
    'name',
  );
  // Needs a recent sign-in. Otherwise an attacker with a stolen session could keep signing the real user out.
  pages.form(page, '/account/sessions/end', async (accountRequest) => {
    await userAccess.endSession(
      accountRequest.user.id,
      formField(accountRequest.reply.request, 'id'),
      actorOf(accountRequest),
    );
    return pages.done(accountRequest, 'session_ended');
  });
  nonSensitiveForm('apps/revoke', 'consent_revoked', (accountRequest, id) =>
    userAccess.revokeConsent(accountRequest.user.id, id, actorOf(accountRequest)),
  );
  return page;
}

async function contentsOf(
  { user, session, reply: { request } }: AccountRequest,
  features: Needs,
): Promise<object> {
  const { access, factors, mail, ownAccount, passkeys, upstreams, userAccess } = features;
  const { translator } = request;
  const [catalog, active, identities] = [
    await access.catalog(),
    await upstreams.active(),
    await userAccess.identities(user.id),
  ];
  return {
    user,
    typedName: formField(request, 'name') || undefined,
    done: translator.find(`activity.${queryField(request, 'done')}`),
    offersSignOut: /^(passkey|totp|identity|recovery_codes)_/.test(queryField(request, 'done')),
    mailOffered: mail.offered,
    passkeysOffered: passkeys.offered,
    factors: await factors.list(user.id),
    identities: identities.map(({ id, email, upstream }) => ({
      id,
      email,
      name: active.find((one) => one.id === upstream)?.name ?? upstream,
    })),
    upstreams: active
      .filter(({ id }) => !identities.some(({ upstream }) => upstream === id))
      .map(({ id, name }) => ({ id, name })),
    sessions: (await userAccess.sessions(user.id)).map((one) => ({
      ...one,
      device: browserLabel(one.user_agent),
      current: one.id === session.id,
    })),
    apps: (await userAccess.connectedApps(user.id)).map((app) => ({
      id: app.client_id,
      name: app.client_name,
      scopes: app.scopes.map((scope) => translator.scope(catalog, scope)),
    })),
    activity: (await ownAccount.activity(user.id, READ_EVENTS))
      .map(({ type, outcome, reason, at, address }) => ({
        at,
        address,
        what:
          (type === 'account' && translator.find(`activity.${reason}`)) ||
          translator.find(`activity.${type}.${outcome}`),
      }))
      .filter(({ what }) => what)
      .slice(0, SHOWN_EVENTS),
  };
}
