import type { FastifyInstance } from 'fastify';
import type { Features } from '../../features/features.ts';
import type { Browser } from '../http/browser.ts';
import { acceptUploads } from '../http/uploads.ts';
import type { OwnSignIn } from '../sign-in/own.ts';
import { appRoutes } from './apps.ts';
import { guardConsole } from './common/console-request.ts';
import { EntryPages } from './entries.ts';
import { eventRoutes } from './events.ts';
import { keyRoutes } from './keys.ts';
import { overviewRoutes } from './overview.ts';
import { apiSection, roleSection, scopeSection } from './sections/access.ts';
import { apiKeySection } from './sections/api-keys.ts';
import { clientSection } from './sections/clients.ts';
import { brandingSection, settingsSection } from './sections/settings.ts';
import { upstreamSection } from './sections/upstreams.ts';
import { userSection } from './sections/users.ts';
import { webhookSection } from './sections/webhooks.ts';
import { sessionRoutes } from './sessions.ts';

interface Dependencies extends Features {
  issuer: string;
  browser: Browser;
  ownSignIn: OwnSignIn;
}

export function consoleRoutes(
  server: FastifyInstance,
  { issuer, browser, ownSignIn, ...features }: Dependencies,
): void {
  acceptUploads(server);
  const routes = guardConsole(server, browser, ownSignIn, features);
  const sections = [
    clientSection(issuer, features),
    userSection(features),
    roleSection,
    scopeSection,
    apiSection,
    apiKeySection(features),
    upstreamSection(issuer, features),
    webhookSection(features),
    settingsSection,
    brandingSection,
  ];
  for (const section of sections) new EntryPages({ ...features, section }).routes(routes);
  for (const add of [appRoutes, overviewRoutes, eventRoutes, keyRoutes, sessionRoutes]) add(routes, features);
}
