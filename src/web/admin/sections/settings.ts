import { signingAlgorithm } from '../../../features/base/input/fields.ts';
import { MAX_LOGO_BYTES } from '../../../features/base/settings/schema.ts';
import { optionsOf } from '../common/forms.ts';
import { SECOND_FACTOR_HINT, type Section } from '../common/section.ts';

export const settingsSection: Section = {
  kind: 'settings',
  path: 'settings',
  title: 'Settings',
  intro:
    'Write durations as a number followed by s, m, h or d, such as 15m. Clear a field to reset it to its default.',
  nameOf: () => 'Settings',
  harmless: ['contact'],
  fields: () => [
    {
      name: 'signup',
      label: 'Sign-up',
      control: 'select',
      options: optionsOf(['closed', 'open'], {
        closed: 'Closed',
        open: 'Open',
      }),
      hint: 'When open, the first sign-in through an identity provider creates an account. If POSTERN_SMTP_URL is set, there is also a sign-up page.',
    },
    {
      name: 'signup_domains',
      label: 'Allowed email domains for sign-up',
      control: 'lines',
      hint: 'One domain per line. Leave empty to allow all domains.',
    },
    {
      name: 'reserved_usernames',
      label: 'Reserved usernames',
      control: 'lines',
      hint: 'Names that no one gets by signing up or from an identity provider, one per line. Names such as admin and root always are.',
    },
    {
      name: 'user_editable_attributes',
      label: 'Attributes that users can edit',
      control: 'lines',
      hint: 'One name per line. Apps must not base rights on these. Values that users have entered stay when a name is removed.',
    },
    {
      name: 'password_min_length',
      label: 'Minimum password length',
      control: 'number',
    },
    {
      name: 'password_blocklist',
      label: 'Password blocklist',
      control: 'lines',
      hint: 'Words that passwords must not contain, one per line, such as the names of your company and its products.',
    },
    {
      name: 'admins_require_second_factor',
      label: 'Require a second factor for admins and auditors',
      hint: SECOND_FACTOR_HINT,
      control: 'checkbox',
    },
    {
      name: 'contact',
      label: 'Support contact',
      control: 'text',
      placeholder: 'help@example.com',
    },
    { name: 'session_ttl', label: 'Session lifetime', control: 'text' },
    {
      name: 'session_idle_ttl',
      label: 'Session idle timeout',
      control: 'text',
      hint: 'Leave empty for no timeout.',
    },
    { name: 'access_token_ttl', label: 'Access token lifetime', control: 'text' },
    { name: 'refresh_token_ttl', label: 'Refresh token idle timeout', control: 'text' },
    {
      name: 'refresh_token_max_ttl',
      label: 'Maximum refresh token lifetime',
      control: 'text',
      hint: 'Counted from the sign-in. Leave empty for no limit.',
    },
    {
      name: 'refresh_grace',
      label: 'Refresh token reuse interval',
      control: 'text',
      hint: 'How long a refresh token is still accepted after it has been used, so that a client can retry.',
    },
    {
      name: 'access_token_alg',
      label: 'Access token algorithm',
      control: 'select',
      options: optionsOf(signingAlgorithm.options),
    },
    { name: 'key_rotation', label: 'Signing key rotation interval', control: 'text' },
    {
      name: 'dynamic_registration',
      label: 'Dynamic client registration',
      control: 'select',
      options: optionsOf(['closed', 'token', 'open'], {
        closed: 'Closed',
        token: 'With an initial access token',
        open: 'Open to anyone',
      }),
    },
    {
      name: 'initial_access_tokens',
      label: 'New initial access tokens',
      control: 'lines',
      hint: 'One token per line. They replace the current tokens, which are never shown.',
    },
    {
      name: 'event_retention',
      label: 'Event retention',
      control: 'text',
      hint: 'Changes by admins are kept for at least 90 days, unless the config file sets less.',
    },
    {
      name: 'max_failure_events',
      label: 'Maximum stored failure events',
      control: 'number',
      hint: 'Above this number, the oldest are deleted early. Warnings and alerts each have the same limit.',
    },
  ],
};

export const brandingSection: Section = {
  kind: 'settings',
  path: 'branding',
  title: 'Branding',
  intro: 'How the sign-in pages and this console look.',
  nameOf: () => 'Branding',
  harmless: ['brand_name', 'brand_color', 'brand_logo'],
  fields: () => [
    { name: 'brand_name', label: 'Name', control: 'text' },
    {
      name: 'brand_color',
      label: 'Colour',
      control: 'text',
      placeholder: '#0f6b5c',
      hint: 'Postern darkens or lightens the colour where text would be hard to read.',
    },
    {
      name: 'brand_logo',
      label: 'Logo',
      control: 'logo',
      hint: `PNG, JPEG, WebP or SVG, up to ${MAX_LOGO_BYTES / 1024} KB.`,
    },
  ],
};
