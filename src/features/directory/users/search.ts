import type { Transaction } from '../../../platform/database/types.ts';
import { loginKey } from '../../base/input/fields.ts';
import { olderThan, type Page, pageOf, type PageQuery, positionOf } from '../../base/input/paging.ts';
import { withoutPunctuation } from './chosen-usernames.ts';
import { fullName, type ProfileColumns, profileOf } from './profile.ts';

const MAX_WORDS = 6;

/**
 * The search terms for a user: email, email domain, username with and without punctuation, full name and the later words of the name. Search
 * matches prefixes of these terms, because an index cannot serve a substring match.
 */
export function termsOf(user: ProfileColumns): string[] {
  const { email, username } = user;
  const name = user.name ?? fullName(profileOf(user));
  const words = name?.split(' ').slice(1, MAX_WORDS) ?? [];
  const terms = [
    email,
    email?.split('@')[1],
    username,
    withoutPunctuation(username ?? ''),
    name,
    ...words,
  ].map((text) =>
    loginKey(text ?? '')
      .slice(0, 200)
      .toWellFormed(),
  );
  return [...new Set(terms)].filter(Boolean);
}

export async function indexUser(tx: Transaction, userId: string, user: ProfileColumns): Promise<void> {
  await tx.userTerm.deleteMany({ where: { userId } });
  await tx.userTerm.createMany({ data: termsOf(user).map((term) => ({ term, userId })) });
}

/** Whether some user has this username, or one that differs from it only in punctuation. */
export async function hasSimilarUsername(tx: Transaction, username: string): Promise<boolean> {
  const term = withoutPunctuation(username);
  const rows = await tx.userTerm.findMany({
    where: { term, user: { usernameKey: { not: null } } },
    select: { user: { select: { usernameKey: true } } },
  });
  return rows.some(({ user }) => withoutPunctuation(user.usernameKey ?? '') === term);
}

/**
 * Returns a page of user ids. Each kind of query scans a single index range, so it stays fast as the number of users
 * grows.
 */
export async function findUserIds(
  tx: Transaction,
  query: PageQuery & { q?: string; roles?: string[] },
): Promise<Page<string>> {
  const { cursor, limit } = query;
  const role = query.roles && { in: query.roles };
  const take = limit + 1;
  const prefix = loginKey(query.q ?? '')
    .replace(/^@/, '')
    .slice(0, 200)
    .toWellFormed();
  const hasRole = role ? { roles: { some: { role } } } : {};

  if (prefix) {
    // Also look for an exact id. Try the query as typed too, because an imported id may contain capitals. The prefix
    // search still runs, since the same text may begin another user's name.
    const byId = await tx.user.findFirst({
      where: { id: { in: [query.q ?? '', prefix] }, ...hasRole },
      select: { id: true },
    });

    const [term, userId] = positionOf(cursor) ?? [prefix, ''];
    const rows = [];
    // Two queries instead of one with OR, for which the databases would scan from the term's first user rather than
    // seek to the cursor.
    for (const range of [
      { term, userId: { gt: userId } },
      { term: { gt: term, lt: `${prefix}\u{10FFFF}` } },
    ]) {
      if (rows.length === take) break;
      rows.push(
        ...(await tx.userTerm.findMany({
          where: { ...range, ...(role && { user: hasRole }) },
          include: { user: { select: { terms: { select: { term: true }, orderBy: { term: 'asc' } } } } },
          orderBy: [{ term: 'asc' }, { userId: 'asc' }],
          take: take - rows.length,
        })),
      );
    }
    const page = pageOf(rows, limit, (row) => [row.term, row.userId]);
    // A user with several matching terms is listed only under the first, so that they do not appear on several pages.
    const firstMatches = page.items.filter(
      (row) => row.user.terms.find((own) => own.term.startsWith(prefix))?.term === row.term,
    );
    const ids = [...(byId && !cursor ? [byId.id] : []), ...firstMatches.map((row) => row.userId)];
    return { ...page, items: [...new Set(ids)] };
  }

  if (role) {
    const rows = await tx.userRole.findMany({
      where: { role, userId: { gt: positionOf(cursor)?.[1] ?? '' } },
      orderBy: { userId: 'asc' },
      take,
    });
    const page = pageOf(rows, limit, (row) => ['', row.userId]);
    return { ...page, items: [...new Set(page.items.map((row) => row.userId))] };
  }

  const rows = await tx.user.findMany({
    where: olderThan('createdAt', cursor),
    select: { id: true, createdAt: true },
    orderBy: [{ createdAt: 'desc' }, { id: 'desc' }],
    take,
  });
  const page = pageOf(rows, limit, (row) => [row.createdAt.toISOString(), row.id]);
  return { ...page, items: page.items.map((row) => row.id) };
}
