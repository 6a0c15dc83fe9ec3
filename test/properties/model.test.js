import fc from 'fast-check';
import { expect, test } from 'vitest';
import { adminApi, withAdmins } from '../support/admin.js';
import { travel } from '../support/clock.js';
import { ownServer } from '../support/server.js';

const [USERS, CLIENTS] = [
  ['ada', 'bob'],
  ['web', 'spa'],
];
const pick = fc.nat(20);
const step = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      do: fc.constant('issue'),
      user: fc.constantFrom(...USERS),
      client: fc.constantFrom(...CLIENTS),
      isJwt: fc.boolean(),
    }),
  },
  {
    weight: 5,
    arbitrary: fc.record({
      do: fc.constantFrom('refresh', 'refresh', 'replay', 'revokeAccess', 'revokeRefresh'),
      family: pick,
      token: pick,
    }),
  },
  {
    weight: 1,
    arbitrary: fc.record({ do: fc.constant('disable'), who: fc.constantFrom(...USERS, ...CLIENTS) }),
  },
);

// The model: a family lives until it is revoked, replayed, or its user or client is disabled. Then all of it is dead.
test(
  'any sequence of issuing, refreshing, revoking and disabling leaves alive what the model does',
  { timeout: 180_000 },
  async () => {
    const server = await ownServer(withAdmins());
    const api = adminApi(server);
    const browsers = {};
    const run = async (steps) => {
      const families = [];
      const actions = {
        async issue({ user, client, isJwt }) {
          const scope = `openid offline_access${isJwt ? ' notes:read' : ''}`;
          const tokens = await server.tokens({
            browser: (browsers[user] ??= server.browser()),
            user,
            client_id: client,
            scope,
          });
          families.push({
            user,
            client,
            isJwt,
            alive: true,
            refresh: [tokens.refresh_token],
            access: [{ value: tokens.access_token }],
          });
        },
        async refresh(_step, family) {
          const { status, body } = await server.refresh(family.refresh.at(-1), { client_id: family.client });
          expect(status).toBe(family.alive ? 200 : 400);
          if (!family.alive) return;
          family.refresh.push(body.refresh_token);
          family.access.push({ value: body.access_token });
        },
        async replay({ token }, family) {
          if (family.refresh.length < 2) return;
          travel(11);
          expect(
            (
              await server.refresh(family.refresh[token % (family.refresh.length - 1)], {
                client_id: family.client,
              })
            ).status,
          ).toBe(400);
          family.alive = false;
        },
        async revokeAccess({ token }, family) {
          const one = family.access[token % family.access.length];
          expect((await server.as(family.client, '/revoke', { token: one.value })).status).toBe(200);
          one.revoked = true;
        },
        async revokeRefresh(_step, family) {
          expect((await server.as(family.client, '/revoke', { token: family.refresh.at(-1) })).status).toBe(
            200,
          );
          family.alive = false;
        },
        async disable({ who }) {
          const path = USERS.includes(who) ? `/users/${await server.userId(who)}` : `/clients/${who}`;
          for (const disabled of [true, false])
            expect((await api.patch(path, { disabled })).status).toBe(200);
          for (const family of families)
            if (family.user === who || family.client === who) family.alive = false;
        },
      };
      for (const one of steps) {
        const family = families[one.family % families.length];
        if (family || !('family' in one)) await actions[one.do](one, family);
        for (const { client, alive, access, refresh } of families) {
          for (const { value, revoked } of access)
            expect(await server.isActive(value, client)).toBe(alive && !revoked);
          expect(await server.isActive(refresh.at(-1), client)).toBe(alive);
        }
      }
    };
    await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 14 }), run), {
      seed: 20_260_101,
      numRuns: 15,
      endOnFailure: true,
    });
  },
);
