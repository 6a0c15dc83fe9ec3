import { previewQuery } from '../../../features/authorization/tokens/preview.ts';
import { validate } from '../../../features/base/input/validate.ts';
import { isForAdmin } from '../../../features/base/refusals/for-admins.ts';
import { DEFAULT_SCOPES } from '../../../features/directory/access/built-in.ts';
import {
  type ClientDefinition,
  DEVICE_CODE,
  responseTypesOf,
} from '../../../features/directory/clients/schema.ts';
import type { Uses } from '../../../features/features.ts';
import type { Entry } from '../../../features/workflows/administration/collections/collection.ts';
import { formField } from '../../http/requests.ts';
import type { ConsoleRequest } from '../common/console-request.ts';
import type { Section, Variant } from '../common/section.ts';
import { clientFields } from './client-fields.ts';
import { firstSteps } from './first-steps.ts';

const SIGN_IN = { grant_types: ['authorization_code', 'refresh_token'], scope: DEFAULT_SCOPES.join(' ') };
const PUBLIC = { token_endpoint_auth_method: 'none' };
const BASICS = ['client_name', 'client_id', 'scope'];

const VARIANTS: Variant[] = [
  {
    key: 'web',
    title: 'Web app',
    text: 'Has a server of its own, which can keep a secret.',
    preset: SIGN_IN,
    asks: [...BASICS, 'redirect_uris', 'allow_http_redirects', 'skip_consent'],
  },
  {
    key: 'spa',
    title: 'Single-page app',
    text: 'Runs in the browser, with no secret.',
    preset: { ...SIGN_IN, ...PUBLIC },
    asks: [...BASICS, 'redirect_uris', 'allow_http_redirects', 'skip_consent'],
  },
  {
    key: 'native',
    title: 'Native app or CLI',
    text: 'Runs on a phone or a computer, and opens a browser to sign in.',
    preset: {
      ...SIGN_IN,
      ...PUBLIC,
      application_type: 'native',
      redirect_uris: ['http://127.0.0.1/callback'],
    },
    asks: [...BASICS, 'redirect_uris'],
  },
  {
    key: 'device',
    title: 'Device',
    text: 'A TV or a terminal. It shows a code, which people enter elsewhere.',
    preset: {
      ...PUBLIC,
      grant_types: [DEVICE_CODE, 'refresh_token'],
      scope: SIGN_IN.scope,
    },
    asks: BASICS,
  },
  {
    key: 'service',
    title: 'Service',
    text: 'Calls APIs as itself, with no user.',
    preset: { grant_types: ['client_credentials'], scope: '' },
    asks: BASICS,
  },
];

export function clientSection(
  issuer: string,
  { secrets, tokenPreview }: Uses<'secrets' | 'tokenPreview'>,
): Section {
  const previewFor = async ({ query }: ConsoleRequest, { id }: Entry): Promise<object> => {
    const { preview: wantsPreview, ...rest } = query;
    try {
      return {
        query: rest,
        preview: wantsPreview && (await tokenPreview.preview(id, validate(previewQuery, rest))),
      };
    } catch (error) {
      if (isForAdmin(error)) return { query: rest, previewProblem: `The ${error.message}` };
      throw error;
    }
  };
  return {
    kind: 'client',
    path: 'clients',
    title: 'Clients',
    intro: 'The apps and services that get tokens here.',
    adding: 'Register a client',
    variants: VARIANTS,
    nameOf: ({ id, fields }) => (fields.client_name as string | undefined) ?? id,
    columns: { 'Client ID': ({ id }) => id, Kind: ({ fields }) => kindOf(fields as ClientDefinition) },
    fields: clientFields,
    harmless: ['client_name'],
    deleting: 'Its tokens stop working, and the consents that users gave it are deleted.',
    panel: async (consoleRequest, entry) => ({ issuer, ...(await previewFor(consoleRequest, entry)) }),
    actions: {
      secrets({ request, actor }, { id }) {
        const input = Object.fromEntries(
          ['expires_at', 'expire_others_in'].map((name) => [name, formField(request, name) || undefined]),
        );
        return secrets.add(id, input, actor, formField(request, 'version'));
      },
      'secrets/delete': ({ request, actor }, { id }) => secrets.remove(id, formField(request, 'part'), actor),
    },
    created: (consoleRequest, { entry, generated: secret }) =>
      consoleRequest.page('registered', 'clients', {
        entry,
        issuer,
        secret,
        ...firstSteps(issuer, entry.fields as ClientDefinition, secret),
      }),
  };
}

function kindOf(client: ClientDefinition): string {
  if (responseTypesOf(client).length === 0)
    return client.grant_types.includes(DEVICE_CODE) ? 'Device' : 'Service';
  if (client.token_endpoint_auth_method !== 'none') return 'Web app';
  return client.application_type === 'native' ? 'Native app or CLI' : 'Public app';
}
