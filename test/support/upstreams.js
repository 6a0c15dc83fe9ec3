import { decodeJwt } from 'jose';
import { standIns } from './stand-ins.js';

const SCOPE = 'openid profile email groups';

/** Puts fresh stand-ins behind a server, and gives the steps of signing in through them. */
export function withStandIns(server) {
  const { answer, ...at } = standIns();
  server.remote = (url, _reach, request) => answer(url, request);

  /** The URL that the upstream sends the browser back to. */
  const visitUpstream = async (departure) => {
    if (!departure.left) throw new Error(`Stopped at a page: ${departure.text}`);
    return (await answer(departure.url.href)).headers.get('location');
  };
  const signInPage = (browser, params) => browser.open(server.authorizeUrl({ scope: SCOPE, ...params }));

  /** Presses an upstream's button, and returns the page that the browser comes back to. */
  const through = async (id, person, { browser = server.browser(), page, ...params } = {}) => {
    at[id].person = person;
    const start = page ?? (await signInPage(browser, params));
    const departure = await start.press(id);
    return departure.left ? start.browser.open(await visitUpstream(departure)) : departure;
  };

  /** Allows if asked, and returns the claims of the ID token that the app gets. */
  const claimsAfter = async (page) => {
    const arrival = page.title?.startsWith('Allow') ? await page.submit({ decision: 'allow' }) : page;
    if (!arrival.params?.code) throw new Error(`No code: ${arrival.text ?? arrival.url}`);
    return decodeJwt((await server.redeem(arrival.params.code)).body.id_token);
  };

  /** The event behind the reference on a sign-in page. */
  const causeOf = async (page) => {
    const requestId = page.dom.querySelector('#problem code')?.text;
    if (page.title !== 'Sign in' || !requestId) throw new Error(`No reference: ${page.text ?? page.url}`);
    return (await server.events({ requestId })).at(-1);
  };

  return {
    ...at,
    visitUpstream,
    signInPage,
    through,
    claimsAfter,
    causeOf,
    signIn: async (...args) => claimsAfter(await through(...args)),
  };
}
