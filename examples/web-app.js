// A web app that signs people in with the authorization code flow, and calls an API for them.
// Needs ISSUER, APP_URL, API_URL and CLIENT_SECRET.
import { randomUUID } from 'node:crypto';
import cookie from '@fastify/cookie';
import Fastify from 'fastify';
import * as oidc from 'openid-client';

const { ISSUER, APP_URL, API_URL, CLIENT_SECRET } = process.env;
const config = await oidc.discovery(new URL(ISSUER), 'notes-web', CLIENT_SECRET, undefined, {
  // Only because the demo runs on plain HTTP.
  execute: [oidc.allowInsecureRequests],
});

const sessions = new Map();
const app = Fastify().register(cookie);
const sessionOf = (request) => sessions.get(request.cookies.notes_session) ?? {};

function startSession(reply, session) {
  const id = randomUUID();
  sessions.delete(reply.request.cookies.notes_session);
  sessions.set(id, session);
  reply.setCookie('notes_session', id, { path: '/', httpOnly: true, sameSite: 'lax' });
}

app.get('/login', async (_request, reply) => {
  const checks = { pkceCodeVerifier: oidc.randomPKCECodeVerifier(), expectedState: oidc.randomState() };
  startSession(reply, { checks });
  const url = oidc.buildAuthorizationUrl(config, {
    redirect_uri: `${APP_URL}/callback`,
    scope: 'openid profile email notes:read notes:write',
    state: checks.expectedState,
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: 'S256',
  });
  return reply.redirect(url.href);
});

app.get('/callback', async (request, reply) => {
  const { checks } = sessionOf(request);
  if (!checks) return reply.redirect('/');
  try {
    const tokens = await oidc.authorizationCodeGrant(config, new URL(request.url, APP_URL), checks);
    startSession(reply, { tokens });
    return reply.redirect('/');
  } catch (error) {
    return page(
      reply,
      `<p>Not signed in: ${escape(error.error ?? error.message)}</p><a href="/login">Sign in</a>`,
    );
  }
});

app.get('/logout', (request, reply) => {
  const { tokens } = sessionOf(request);
  startSession(reply, {});
  if (!tokens) return reply.redirect('/');
  const params = { id_token_hint: tokens.id_token, post_logout_redirect_uri: `${APP_URL}/` };
  return reply.redirect(oidc.buildEndSessionUrl(config, params).href);
});

app.get('/', async (request, reply) => {
  const session = sessionOf(request);
  if (session.tokens?.expiresIn() < 30) {
    session.tokens = await oidc
      .refreshTokenGrant(config, session.tokens.refresh_token)
      .catch(() => undefined);
  }
  if (!session.tokens) return page(reply, '<a href="/login">Sign in</a>');

  const response = await oidc.fetchProtectedResource(
    config,
    session.tokens.access_token,
    new URL(API_URL),
    'GET',
  );
  const items = (await response.json()).notes.map((note) => `<li>${escape(note)}</li>`).join('');
  const { name } = session.tokens.claims();
  return page(reply, `<p>Hello, ${escape(name)}.</p><ul>${items}</ul><a href="/logout">Sign out</a>`);
});

function escape(text) {
  return String(text).replaceAll(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function page(reply, body) {
  return reply.type('text/html; charset=utf-8').send(`<!doctype html>
    <html lang="en"><meta name="viewport" content="width=device-width"><title>Notes</title>
    <body style="font: 1.1rem/1.6 system-ui; max-width: 30rem; margin: 4rem auto; padding: 0 1rem">
    <h1>Notes</h1>${body}`);
}

const { hostname: host, port } = new URL(APP_URL);
await app.listen({ host, port: Number(port) });
console.log(`The web app is at ${APP_URL}`);
