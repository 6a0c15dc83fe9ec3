// For the tests that set up a real app from the catalogue, as an admin would.
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeEach, onTestFailed } from 'vitest';
import { parse } from 'yaml';
import { adminApi, withAdmins } from './admin.js';
import { Endpoint } from './endpoint.js';
import { PASSWORD } from './fixtures.js';
import { freePort } from './network.js';
import { launch } from './process.js';
import { sharedServer } from './server.js';

/** For `expect.poll`, on a machine that may be busy. */
export const PATIENTLY = { timeout: 20_000, interval: 100 };

/** The path of something that scripts/install-apps.sh installs. */
export function installed(path) {
  const found = resolve('.interop', path);
  if (!existsSync(found)) throw new Error(`${path} is not installed. npm run test:interop installs it.`);
  return found;
}

/** Runs a program to its end, and returns what it printed. */
export async function outputOf(command, args, options) {
  const { code, stdout, stderr } = await launch(command, args, options).exited;
  if (code !== 0) throw new Error(`${command} failed:\n${stdout}${stderr}`);
  return stdout.trim();
}

class CatalogueApp extends Endpoint {
  #users = 0;

  constructor(id, server) {
    super();
    Object.assign(this, { id, server, api: adminApi(server) });
  }

  /** The version that the catalogue says is tested. */
  get tested() {
    return parse(readFileSync(`apps/${this.id}.yaml`, 'utf8')).tested;
  }

  /** Adds the app to Postern. `settings` then has the text to paste under each title. */
  async register() {
    this.port = await freePort();
    this.issuer = this.url = `http://127.0.0.1:${this.port}`;
    this.folder = mkdtempSync(join(tmpdir(), `postern-${this.id}-`));
    const created = await this.api.create(`/apps/${this.id}/clients`, { url: this.url });
    this.clientId = created.client_id;
    this.clientSecret = created.client_secret;
    this.settings = Object.fromEntries(created.settings.map(({ title, text }) => [title, text]));
  }

  write(name, ...parts) {
    const path = join(this.folder, name);
    writeFileSync(path, `${parts.join('\n')}\n`);
    return path;
  }

  /** Starts the program, and waits for `isReady`. It gets no proxy or other settings from our environment. */
  async start(command, args, { isReady, env, ...options }) {
    this.program = launch(command, args, {
      cwd: this.folder,
      env: { PATH: process.env.PATH, HOME: this.folder, ...env },
      ...options,
    });
    let exited = false;
    void this.program.exited.then(() => (exited = true));
    const deadline = performance.now() + 90_000;
    while (!(await isReady().catch(() => false))) {
      if (exited || performance.now() > deadline) throw new Error(`${this.id} did not start:\n${this.log}`);
      await setTimeout(100);
    }
  }

  get log() {
    return Object.values(this.program?.output ?? {}).join('');
  }

  /** A new user who has a verified email and no username, with a browser of their own. */
  async newUser({ email = `eve${++this.#users}@example.com`, ...fields } = {}) {
    const user = { email, email_verified: true, password: PASSWORD, ...fields };
    return new Visitor(this, { id: (await this.api.create('/users', user)).id, email });
  }

  /** How many refreshes Postern has granted the app. */
  async refreshes() {
    const where = { type: 'token', outcome: 'success', reason: 'refresh_token', clientId: this.clientId };
    return (await this.server.events(where)).reduce((sum, { count }) => sum + count, 0);
  }

  /** Sends the back-channel logouts that are waiting, and returns the events of those for one user. */
  async deliverLogouts(user) {
    await this.server.app.jobs.deliveries.run();
    return this.server.events({ type: 'backchannel_logout', clientId: this.clientId, userId: user.id });
  }
}

/** A user whose browser goes back and forth between the app and Postern. */
class Visitor {
  constructor(app, { id, email }) {
    Object.assign(this, { app, id, email, atApp: app.browser(), atPostern: app.server.browser() });
  }

  inAnotherBrowser() {
    return new Visitor(this.app, this);
  }

  /** Follows redirects between the two, until a page is shown or one leads to a third place. */
  async follow(page) {
    for (let hops = 0; hops < 10; hops++) {
      const next = [this.atApp, this.atPostern].find(({ endpoint }) => endpoint.issuer === page.url.origin);
      if (!page.left || !next) return page;
      page = await next.open(page.url);
    }
    throw new Error('Too many redirects between the app and Postern');
  }

  async open(path) {
    return this.follow(await this.atApp.open(path));
  }

  /** Opens a path of the app, which must lead to Postern's form, and returns where signing in leads. */
  async signIn(path, login = this.email) {
    const form = await this.open(path);
    if (form.title !== 'Sign in') throw new Error(`No sign-in at ${form.url}: ${form.text ?? form.html}`);
    return this.follow(await form.signIn(login));
  }

  async isSignedInAtPostern() {
    return (await this.atPostern.open('/')).title === 'You are signed in';
  }
}

/** A Postern and one app of its catalogue, for all the tests of a file. The file registers and starts the app. */
export function catalogueApp(id, config) {
  const app = new CatalogueApp(id, sharedServer(withAdmins(config)));
  beforeEach(() => {
    onTestFailed(() => console.error(`The end of the log of ${id}:\n${app.log.slice(-5000)}`));
  });
  afterAll(async () => {
    await app.program?.stop();
    if (app.folder) rmSync(app.folder, { recursive: true, force: true });
  });
  return app;
}
