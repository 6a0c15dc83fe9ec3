import { z } from 'zod';
import { displayText, roleName } from '../fields.ts';

export const MIN_PASSWORD_LENGTH = 8;
export const MAX_PASSWORD_LENGTH = 1024;

export const email = displayText(254).regex(/^[^\s@]+@[^\s@]+$/, 'must be an email address');

// With no @ in a username, what someone types at sign-in can only ever name one account.
const username = displayText(100).refine(
  (text) => !/[\s@]/.test(loginKey(text)),
  'must have no spaces and no @',
);

export const password = z
  .string()
  .min(MIN_PASSWORD_LENGTH, `must have at least ${MIN_PASSWORD_LENGTH} characters`)
  .max(MAX_PASSWORD_LENGTH, `must have at most ${MAX_PASSWORD_LENGTH} characters`);

export const userFields = z.strictObject({
  email: email.optional(),
  username: username.optional(),
  name: displayText(200).optional(),
  email_verified: z.boolean().default(false),
  password: password.optional(),
  roles: z.array(roleName).default([]),
  disabled: z.boolean().optional(),
});

export const userSchema = userFields.refine(
  (user) => user.email ?? user.username,
  'needs an email, a username or both',
);

export type UserDefinition = z.infer<typeof userSchema>;

/** An email or a username as it is compared, whatever a keyboard did to it. */
export function loginKey(login: string): string {
  return login.trim().normalize('NFKC').toLowerCase();
}

export function asciiLowerCase(text: string): string {
  return text.replaceAll(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** Whether mail to it goes to one mailbox, and that is the one that it compares equal to. */
export function isMailbox(text: string): boolean {
  return (
    email.safeParse(text).data === text &&
    !/[,;:<>()[\]"\\]/.test(text) &&
    loginKey(text) === asciiLowerCase(text)
  );
}
