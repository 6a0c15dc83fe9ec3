import type { FastifyInstance, FastifyReply } from 'fastify';
import { isForUser, userRefusal } from '../../features/base/refusals/for-users.ts';
import { PICTURES_PATH } from '../../features/directory/users/pictures.ts';
import type { Uses } from '../../features/features.ts';
import { DAY } from '../../platform/clock.ts';
import { formField, queryField } from '../http/requests.ts';
import type { AccountPages, AccountRequest, Page } from './pages.ts';

type Needs = Uses<'ownProfile' | 'pictures'>;

const ANY_TIME = { sensitive: false };

function profileView({ ownProfile, pictures }: Needs): Page {
  return {
    path: '/account/profile',
    view: 'account/profile',
    async data({ user, reply: { request } }) {
      const typed = Object(request.body) as Record<string, unknown>;
      const { picture } = user.profile;
      return {
        declared: user.declared,
        fields: Object.entries(await ownProfile.textsOf(user.profile)).map(([name, value]) => ({
          name,
          label: request.translator.field(name),
          value: typeof typed[name] === 'string' ? typed[name] : value,
        })),
        hasPicture: picture !== undefined,
        // The page's policy allows no image from another site.
        pictureUrl: pictures.isUploaded(picture) ? picture : undefined,
        done:
          request.method === 'GET' &&
          queryField(request, 'done') &&
          request.translator.text('activity.account.success'),
      };
    },
  };
}

function saved({ reply }: AccountRequest): FastifyReply {
  return reply.redirect(`${reply.server.prefix}/account/profile?done=yes`, 303);
}

/** The page where users edit their profile. */
export function profilePage(pages: AccountPages, { ownProfile, pictures }: Needs): void {
  const page = pages.page(profileView({ ownProfile, pictures }));

  pages.form(
    page,
    page.path,
    async (accountRequest) => {
      const { request } = accountRequest.reply;
      const names = Object.keys(Object(request.body) as object);
      try {
        await ownProfile.update(
          accountRequest,
          Object.fromEntries(names.map((name) => [name, formField(request, name)])),
        );
      } catch (error) {
        if (!isForUser(error) || error.text.key !== 'profile.invalid') throw error;
        throw userRefusal('profile.invalid', {
          field: request.translator.field(String(error.text.params.field)),
        });
      }
      return saved(accountRequest);
    },
    ANY_TIME,
  );

  pages.form(
    page,
    '/account/picture/remove',
    async (accountRequest) => {
      await ownProfile.removePicture(accountRequest);
      return saved(accountRequest);
    },
    ANY_TIME,
  );
}

/** The form that uploads a picture. It needs routes that accept files. */
export function pictureUpload(pages: AccountPages, features: Needs): void {
  pages.form(
    profileView(features),
    '/account/picture',
    async (accountRequest) => {
      const [, base64 = ''] = formField(accountRequest.reply.request, 'picture').split(';base64,');
      await features.ownProfile.setPicture(accountRequest, Buffer.from(base64, 'base64'));
      return saved(accountRequest);
    },
    ANY_TIME,
  );
}

/** Serves uploaded pictures to any site, since apps show them on their own pages. */
export function pictureRoutes(server: FastifyInstance, { pictures }: Uses<'pictures'>): void {
  server.get<{ Params: { id: string } }>(
    `${PICTURES_PATH}/:id`,
    { config: { json: true } },
    async (request, reply) => {
      const picture = await pictures.find(request.params.id);
      if (!picture) return reply.callNotFound();
      return reply
        .type(picture.type)
        .headers({
          'access-control-allow-origin': '*',
          'cache-control': `private, max-age=${DAY}`,
          'cross-origin-resource-policy': 'cross-origin',
        })
        .send(Buffer.from(picture.content));
    },
  );
}
