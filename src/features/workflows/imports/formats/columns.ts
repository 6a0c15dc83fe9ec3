// Maps CSV column names and JSON property names to user fields.

/** The accepted names for each field, in lower case and without spaces or punctuation. */
const SPELLINGS = {
  id: 'id userid sub subject uuid',
  email:
    'email emailaddress mail mailaddress useremail primaryemail emailadresse correo correoelectronico courriel',
  username: 'username user login loginname userlogin preferredusername benutzername usuario',
  name: 'name fullname displayname',
  givenName: 'givenname firstname forename vorname',
  familyName: 'familyname lastname surname nachname',
  emailVerified: 'emailverified verified emailconfirmed isverified isemailverified',
  password: 'password pass passwd pwd passwort kennwort',
  hash: 'passwordhash hash hashedpassword encryptedpassword passworddigest custompasswordhash',
  roles: 'roles role',
  groups: 'groups group',
  disabled:
    'disabled blocked locked suspended inactive banned deleted isdisabled isblocked islocked isdeleted isbanned issuspended deactivated archived',
  disabledAt: 'deletedat disabledat bannedat blockedat suspendedat lockedat deactivatedat',
  disabledUntil: 'banneduntil lockeduntil suspendeduntil',
  enabled: 'enabled active isenabled isactive accountenabled status',
  createdAt: 'createdat created',
  multifactor: 'multifactor mfafactors mfa mfaenabled 2fa twofactorenabled',
  identities: 'identities',
};

export type Field = keyof typeof SPELLINGS;

const FIELDS = new Map(
  Object.entries(SPELLINGS).flatMap(([field, names]) =>
    names.split(' ').map((name) => [name, field as Field]),
  ),
);

export function fieldOf(name: string): Field | undefined {
  return FIELDS.get(plainName(name));
}

/** A column's name in lower case, without accents, spaces, punctuation or a remark in brackets at its end. */
export function plainName(name: string): string {
  return name
    .normalize('NFKD')
    .toLowerCase()
    .replace(/(?<=\S)\s*(\[[^\]]*\]|\([^)]*\))\s*$/, '')
    .replaceAll(/[^a-z\d]/g, '');
}

/**
 * Whether a record may have several columns for the field, such as `blocked` and `deleted`. Any one of them
 * takes effect.
 */
export function mayRepeat(field: Field): boolean {
  return ['disabled', 'disabledAt', 'disabledUntil', 'enabled', 'multifactor'].includes(field);
}
