import { randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import cookie from '@fastify/cookie';
import formbody from '@fastify/formbody';
import Fastify, {
  type FastifyBaseLogger,
  type FastifyInstance,
  type FastifyReply,
  type FastifyServerOptions,
  LogController,
} from 'fastify';
import { ADMIN_API_PATH } from '../features/directory/access/built-in.ts';
import type { Features } from '../features/features.ts';
import type { Protocol } from '../oidc/protocol.ts';
import { isInRanges } from '../platform/addresses.ts';
import { memoized } from '../platform/bounded.ts';
import type { Environment } from '../platform/environment.ts';
import { keyPages } from './account/api-keys.ts';
import { credentialPages } from './account/credentials.ts';
import { homeRoutes } from './account/home.ts';
import { overviewPage } from './account/overview.ts';
import { AccountPages } from './account/pages.ts';
import { personalDataPages } from './account/personal-data.ts';
import { pictureRoutes, pictureUpload, profilePage } from './account/profile.ts';
import { reviewPage } from './account/review.ts';
import { consoleRoutes } from './admin/routes.ts';
import { adminApiRoutes } from './api/routes.ts';
import { startInBatches } from './http/batches.ts';
import { brandingRoutes } from './http/branding.ts';
import { Browser } from './http/browser.ts';
import { errorHandler, notFoundHandler } from './http/errors.ts';
import { shedOverload } from './http/overload.ts';
import { registerSecurityHeaders } from './http/security-headers.ts';
import { registerTranslator } from './http/translator.ts';
import { acceptUploads } from './http/uploads.ts';
import { registerViews } from './http/views.ts';
import { LinkPages } from './join/links.ts';
import { linkRequestRoutes } from './join/request-link.ts';
import { setupRoutes } from './join/setup.ts';
import { undoRoutes } from './join/undo.ts';
import { healthRoutes } from './monitoring/health.ts';
import { deviceRoutes } from './protocol/device.ts';
import { LogoutPages } from './protocol/logout.ts';
import { ProviderBridge } from './protocol/provider-bridge.ts';
import { registrationRoutes } from './protocol/registration.ts';
import { protocolRoutes } from './protocol/routes.ts';
import { explainWrongEndpoint } from './protocol/wrong-endpoint.ts';
import { SignInCompletion } from './sign-in/completion.ts';
import { Enrolment } from './sign-in/enrolment.ts';
import { SignInForm } from './sign-in/form.ts';
import { InteractionPages } from './sign-in/interaction.ts';
import { OwnSignIn } from './sign-in/own.ts';
import { SecondFactorPages } from './sign-in/second-factor.ts';
import { UpstreamPages } from './sign-in/upstreams.ts';
import { appSignInRoutes } from './verify/app-cookies.ts';
import { verifyRoutes } from './verify/routes.ts';

declare module 'fastify' {
  interface FastifyInstance {
    /** The issuer's path, with no slash at the end. */
    basePath: string;
  }
}

const RECEIVE_WITHIN_MS = 10_000;
const DRAIN_WITHIN_MS = 10_000;
const MAX_BODY_BYTES = 48 * 1024;
/** Ids of up to 512 characters, which may be URLs, appear in paths. */
const MAX_PARAM_LENGTH = 3 * 512;

interface Dependencies extends Features {
  protocol: Protocol;
  /** Aborted once the server is about to stop. */
  shutdownSignal: AbortSignal;
}

export async function createServer(deps: Dependencies): Promise<FastifyInstance> {
  const { environment, events, issuer, shutdownSignal, log, protocol, settings, translations } = deps;
  const { basePath } = environment;
  const isTrustedProxy = memoized((address) => isInRanges(address, environment.trustProxy));
  const server = createFastify(environment, log, isTrustedProxy);
  server.decorate('basePath', basePath);
  registerSecurityHeaders(server, issuer);
  startInBatches(server);
  shedOverload(server, isTrustedProxy);
  // During shutdown, turn off keep-alive so that no client reuses a connection just as the server closes it.
  shutdownSignal.addEventListener('abort', () =>
    server.server.prependListener('request', (_request, response: ServerResponse) =>
      response.setHeader('connection', 'close'),
    ),
  );
  registerTranslator(server, translations, protocol);
  await registerViews(server, basePath, settings);
  await server.register(cookie);
  server.setErrorHandler(errorHandler(events));
  server.setNotFoundHandler((request, reply) => notFoundHandler(reply, explainWrongEndpoint(request, deps)));

  const web = createWeb(deps);
  const area = (
    prefix: string,
    routes: (scope: FastifyInstance) => void | Promise<void>,
  ): PromiseLike<unknown> => server.register(async (scope) => routes(scope), { prefix });

  await area('', (scope) => protocolRoutes(scope, { ...web, basePath }));
  await area(basePath, (scope) => registrationRoutes(scope, web));
  await area(basePath, async (pages) => {
    await acceptForms(pages, web.browser);
    new InteractionPages(web).routes(pages);
    new SecondFactorPages(web).routes(pages);
    web.upstreamPages.routes(pages);
    web.ownSignIn.routes(pages);
    deviceRoutes(pages, web);
    web.logoutPages.routes(pages);
    setupRoutes(pages, web);
    linkRequestRoutes(pages, web);
    new LinkPages(web).routes(pages);
    undoRoutes(pages, web);
    appSignInRoutes(pages, web);
    homeRoutes(pages, web);

    const account = new AccountPages({ ...web, server: pages });
    reviewPage(account, web);
    credentialPages(account, { ...web, overview: overviewPage(account, web) });
    personalDataPages(account, web);
    profilePage(account, web);
    keyPages(account, web);
  });
  await area(basePath, async (pages) => {
    await acceptForms(pages, web.browser);
    acceptUploads(pages);
    // Only a signed-in user's upload is read into memory.
    pages.addHook('onRequest', async (request, reply) =>
      (await web.browser.session(request)) ? undefined : reply.redirect(`${basePath}/account/profile`, 303),
    );
    pictureUpload(new AccountPages({ ...web, server: pages }), web);
  });
  await area(basePath, (scope) => pictureRoutes(scope, web));
  await area(`${basePath}/admin`, async (pages) => {
    await acceptForms(pages, web.browser);
    consoleRoutes(pages, web);
  });
  await area(basePath + ADMIN_API_PATH, (scope) => adminApiRoutes(scope, web));
  await area(basePath, (scope) => verifyRoutes(scope, web));
  await area(basePath, (scope) => brandingRoutes(scope, web));
  // Also at the root, so that a probe need not know the issuer.
  for (const prefix of new Set([basePath, ''])) {
    await area(prefix, (scope) => healthRoutes(scope, web));
  }
  return server;
}

/** The parts that several groups of pages share. */
interface Web extends Dependencies {
  browser: Browser;
  enrolment: Enrolment;
  logoutPages: LogoutPages;
  ownSignIn: OwnSignIn;
  providerBridge: ProviderBridge;
  signInCompletion: SignInCompletion;
  signInForm: SignInForm;
  upstreamPages: UpstreamPages;
}

function createWeb(deps: Dependencies): Web {
  const shared = { ...deps, browser: new Browser(deps) };
  const enrolment = new Enrolment(shared);
  const logoutPages = new LogoutPages(shared);
  const providerBridge = new ProviderBridge(shared);
  const signInCompletion = new SignInCompletion({ ...shared, providerBridge });
  const signInForm = new SignInForm({ ...shared, signInCompletion });
  const upstreamPages = new UpstreamPages({ ...shared, signInCompletion });
  const ownSignIn = new OwnSignIn({ ...shared, providerBridge, signInForm, upstreamPages });
  return {
    ...shared,
    enrolment,
    logoutPages,
    ownSignIn,
    providerBridge,
    signInCompletion,
    signInForm,
    upstreamPages,
  };
}

// Node closes only the connections that are idle at the moment of closing; the rest would linger as keep-alives.
export async function drain(server: FastifyInstance): Promise<void> {
  const closeIdle = setInterval(() => server.server.closeIdleConnections(), 50);
  const deadline = setTimeout(() => server.server.closeAllConnections(), DRAIN_WITHIN_MS);
  try {
    await server.close();
  } finally {
    clearInterval(closeIdle);
    clearTimeout(deadline);
  }
}

function createFastify(
  { tls, trustProxy }: Environment,
  log: FastifyBaseLogger,
  isTrusted: (address: string) => boolean,
): FastifyInstance {
  const limits = { headersTimeout: RECEIVE_WITHIN_MS, connectionsCheckingInterval: 1000 };
  const options: FastifyServerOptions = {
    loggerInstance: log,
    // Postern logs events instead of requests. Fastify's request log would include query strings, which can hold
    // secrets.
    logController: new LogController({ disableRequestLogging: true, requestIdLogLabel: 'requestId' }),
    genReqId: requestId,
    trustProxy: trustProxy.length > 0 && ((address = '') => isTrusted(address)),
    routerOptions: { maxParamLength: MAX_PARAM_LENGTH },
    // The features validate input with zod. Loading Fastify's schema compilers would add about 5% to the startup
    // time.
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
    bodyLimit: MAX_BODY_BYTES,
    requestTimeout: RECEIVE_WITHIN_MS,
    // A request that arrives during a shutdown is still served.
    return503OnClosing: false,
    frameworkErrors: (_error, _request, reply) =>
      void (reply as FastifyReply)
        .code(400)
        .send({ error: 'invalid_request', error_description: 'The URL is not valid.' }),
  };
  const transport = tls ? { https: { ...tls, ...limits } } : { http: limits };
  return Fastify({ ...options, ...transport } as FastifyServerOptions);
}

function noSchemas(): never {
  throw new Error('Routes declare no JSON Schema');
}

/** Cut from a UUID, which is fast because Node.js generates the randomness for UUIDs in bulk. */
function requestId(): string {
  const uuid = randomUUID();
  return uuid.slice(0, 8) + uuid.slice(-8);
}

/** Accepts only form-encoded bodies, and checks the CSRF token of every POST before its handler runs. */
async function acceptForms(pages: FastifyInstance, browser: Browser): Promise<void> {
  pages.removeAllContentTypeParsers();
  await pages.register(formbody);
  pages.addHook('preHandler', (request, reply, done) => {
    reply.header('cache-control', 'no-store');
    if (request.method === 'POST') browser.checkForm(request);
    done();
  });
}
