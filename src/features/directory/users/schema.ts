import { z } from 'zod';
import { loginKey, roleName } from '../../base/input/fields.ts';
import { email, profileSchema } from './profile.ts';

export const MIN_PASSWORD_LENGTH = 8;
export const MAX_PASSWORD_LENGTH = 1024;

export const password = z
  .string()
  .min(MIN_PASSWORD_LENGTH, `must have at least ${MIN_PASSWORD_LENGTH} characters`)
  .max(MAX_PASSWORD_LENGTH, `must have at most ${MAX_PASSWORD_LENGTH} characters`);

export const userFields = z.strictObject({
  ...profileSchema.shape,
  password: password.optional(),
  roles: z.array(roleName).default([]),
  disabled: z.boolean().optional(),
  reuse_username: z
    .boolean()
    .optional()
    .describe(
      'Give this user their username or email as preferred_username, although apps knew someone else by it',
    ),
});

export const userSchema = userFields.refine(
  (user) => user.email ?? user.username,
  'needs an email, a username or both',
);

export type UserDefinition = z.infer<typeof userSchema>;

export function asciiLowerCase(text: string): string {
  return text.replaceAll(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/**
 * Whether the text is a plain, single email address that is safe to send a link to. Rejects list and display-name
 * syntax, and addresses that `loginKey` changes by more than ASCII case: such a Unicode look-alike could match one
 * user's account while the mail goes to someone else.
 */
export function isMailbox(text: string): boolean {
  return (
    email.safeParse(text).data === text &&
    !/[,;:<>()[\]"\\]/.test(text) &&
    loginKey(text) === asciiLowerCase(text)
  );
}
