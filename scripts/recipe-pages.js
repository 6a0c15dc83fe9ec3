import { stringify } from 'yaml';

const ISSUER = 'https://id.example.com';
const GENERATED = '<!-- Written by `npm run recipes` from apps/. Edit the file there. -->';

/** The text of each page of docs/recipes/, by file name. */
export function recipePages({ readApps, fillIn }) {
  const apps = readApps().map((app) =>
    fillIn(app, { issuer: ISSUER, url: app.url, clientId: app.id, clientSecret: 'CLIENT_SECRET' }),
  );
  return {
    'README.md': indexOf(apps),
    ...Object.fromEntries(apps.map((app) => [`${app.id}.md`, pageOf(app)])),
  };
}

function indexOf(apps) {
  const rows = apps.map(
    ({ id, name, summary, tested }) =>
      `| [${name}](${id}.md) | ${summary} | ${tested ? `Run with ${tested}` : 'Not run'} |`,
  );
  return paragraphs(
    GENERATED,
    '# The catalogue of apps',
    '[Recipes](../recipes.md) says how to use these pages, and how to add an app.',
    ['| App | Is | Tested |', '| --- | --- | --- |', ...rows].join('\n'),
  );
}

function pageOf({ id, name, url, sources, tested, roles, client, settings, notes }) {
  const secret = client.token_endpoint_auth_method === 'none' ? undefined : '${CLIENT_SECRET}';
  const config = {
    roles: roles.length > 0 ? roles.map((role) => ({ name: role })) : undefined,
    clients: [{ client_id: id, client_name: name, client_secret: secret, skip_consent: true, ...client }],
  };
  return paragraphs(
    GENERATED,
    `# ${name}`,
    tested
      ? `\`npm run test:interop\` runs these settings with ${name} ${tested}.`
      : `These settings were written from ${name}'s own documentation and source, and **have not been run**.`,
    `The examples have Postern at \`${ISSUER}\`${url ? `, and the app at \`${url}\`` : ''}.`,
    '## In Postern',
    `In the console, choose **Clients**, **Register a client** and **${name}**. Or add this to the config file:`,
    fenced('yaml', stringify(config, { lineWidth: 0, singleQuote: true })),
    `## In ${name}`,
    ...settings.flatMap(({ title, language, text }) => [`**${escaped(title)}**`, fenced(language, text)]),
    notes.length > 0 && `## Good to know\n\n${listOf(notes.map(escaped))}`,
    `## Sources\n\n${listOf(sources.map((source) => `<${source}>`))}`,
  );
}

const paragraphs = (...parts) => `${parts.filter(Boolean).join('\n\n')}\n`;
const fenced = (language, text) => `\`\`\`${language}\n${text.trimEnd()}\n\`\`\``;
const listOf = (items) => items.map((item) => `- ${item}`).join('\n');
const escaped = (text) => text.replaceAll(/[<*]/g, '\\$&');
