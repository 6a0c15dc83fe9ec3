// Runs a client library in a page on another site than Postern, which speaks HTTPS.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '@playwright/test';
import { configWith, publicClient } from '../../test/support/fixtures.js';
import { EMAIL_ONLY_USER } from '../../test/support/libraries.js';
import { startListener } from '../../test/support/network.js';
import { postern as run } from '../../test/support/process.js';
import { test as base } from '../support.js';

export const CLIENT_ID = 'spa-library';

const LOOPBACK = ['localhost', '127.0.0.1'];

export const test = base.extend({
  https: true,
  ignoreHTTPSErrors: true,

  // Chromium aborts whatever would leave loopback. `route` could do that too, but Playwright then answers CORS
  // preflights itself, and Postern's answers to them would go untested.
  launchOptions: [
    async ({ launchOptions }, use) => {
      const rules = ['MAP * ~NOTFOUND', ...LOOPBACK.map((host) => `EXCLUDE ${host}`)].join(', ');
      await use({ ...launchOptions, args: ['--no-proxy-server', `--host-resolver-rules=${rules}`] });
    },
    { scope: 'worker' },
  ],

  /** Fails a test in which a page tried to leave loopback. */
  async context({ context }, use) {
    const strays = [];
    context.on('request', (request) => {
      const { hostname, href } = new URL(request.url());
      if (hostname && !LOOPBACK.includes(hostname)) strays.push(href);
    });
    await use(context);
    expect(strays).toEqual([]);
  },

  /** The parameters of each request that the token endpoint has answered, with the status of the answer. */
  async tokenRequests({ context }, use) {
    const seen = [];
    context.on('response', (response) => {
      const request = response.request();
      if (request.method() === 'POST' && new URL(request.url()).pathname.endsWith('/token'))
        seen.push({ ...request.postDataJSON(), status: response.status() });
    });
    await use(seen);
  },

  /**
   * Registers and serves an app, and returns its origin. Its page loads the file `library`, and calls `start` with
   * `options`. The status line shows what that returns or throws.
   */
  async serveApp({ postern }, use) {
    let app;
    await use(async ({ library, start, options, client }) => {
      const html = `<!doctype html><title>App</title><p role="status"></p>
        <script src="/library.js"></script>
        <script type="module">
          document.querySelector('p').textContent = await (${start})(${JSON.stringify(options)}).catch(String);
        </script>`;
      app = await startListener(({ url }) =>
        url === '/library.js'
          ? [200, readFileSync(library, 'utf8'), { 'content-type': 'text/javascript; charset=utf-8' }]
          : [200, html, { 'content-type': 'text/html' }],
      );
      const uris = { redirect_uris: [`${app.url}/`], post_logout_redirect_uris: [`${app.url}/`] };
      const clients = [publicClient(CLIENT_ID, { ...uris, ...client })];
      writeFileSync(
        join(postern.deployment.folder, 'postern.json'),
        JSON.stringify(configWith({ users: [EMAIL_ONLY_USER], clients })),
      );
      expect(await run(postern.deployment, ['apply', 'postern.json']).exited).toMatchObject({ code: 0 });
      return app.url;
    });
    app?.stop();
  },
});
