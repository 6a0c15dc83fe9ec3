import { validate } from '../../features/base/input/validate.ts';
import { type AdminRefusal, isForAdmin, notFound } from '../../features/base/refusals/for-admins.ts';
import type { Uses } from '../../features/features.ts';
import { isRemovable } from '../../features/workflows/administration/administration.ts';
import {
  type Entry,
  isReadOnly,
  LABELS,
  listQueryOf,
  versionOf,
} from '../../features/workflows/administration/collections/collection.ts';
import { SETTINGS_ID } from '../../features/workflows/administration/collections/settings.ts';
import { formField, queryField } from '../http/requests.ts';
import { type Console, type ConsoleRequest, withNames } from './common/console-request.ts';
import {
  changedSince,
  controlsOf,
  type Field,
  fingerprintsOf,
  type FormValues,
  read,
  show,
  submittedValues,
} from './common/forms.ts';
import type { Section, Variant } from './common/section.ts';

/** The outcome of a form submission, to show on an entry's page. */
interface State {
  typed?: FormValues;
  rejection?: AdminRefusal;
  /** The fields that someone else has changed, with their current values. */
  conflict?: { label: string; value?: string }[];
  result?: object;
}

interface Dependencies extends Uses<
  'access' | 'administration' | 'appCatalogue' | 'history' | 'users' | 'warnings'
> {
  section: Section;
}

/** The list, create and edit pages for one kind of entry, such as clients or users. */
export class EntryPages {
  constructor(private readonly deps: Dependencies) {}

  routes(routes: Console): void {
    const { kind, path, actions = {}, harmless = [], confirmations, deleting: text } = this.deps.section;
    const entryPath = kind === 'settings' ? `/${path}` : `/${path}/:id`;
    routes.get(entryPath, async (consoleRequest) =>
      this.showEntry(consoleRequest, await this.entryOf(consoleRequest)),
    );
    // These handlers check for a recent sign-in themselves, because a redirect would lose the admin's input.
    const form = { sensitive: false };
    routes.post(
      entryPath,
      async (consoleRequest) => this.save(consoleRequest, await this.entryOf(consoleRequest)),
      form,
    );
    if (kind === 'settings') return;

    const { administration } = this.deps;
    routes.get(`/${path}`, (consoleRequest) => this.list(consoleRequest));
    // Not /clients/new, which would clash with an entry whose id is "new".
    routes.get(`/new/${path}`, (consoleRequest) => this.showNew(consoleRequest));
    routes.post(`/new/${path}`, (consoleRequest) => this.create(consoleRequest), form);
    for (const [name, confirmation] of Object.entries({ delete: { verb: 'Delete', text }, ...confirmations }))
      routes.get(`${entryPath}/${name}`, async (consoleRequest) =>
        this.confirm(consoleRequest, await this.entryOf(consoleRequest), name, confirmation),
      );

    const addAction = (
      name: string,
      work: (consoleRequest: ConsoleRequest, entry: Entry) => Promise<unknown>,
    ): void =>
      routes.post(
        `${entryPath}/${name}`,
        async (consoleRequest) => {
          const entry = await this.entryOf(consoleRequest);
          return this.catchRefusal(
            consoleRequest,
            () => work(consoleRequest, entry),
            async (rejection) =>
              this.showEntry(consoleRequest, await this.entryOf(consoleRequest), { rejection }),
          );
        },
        { sensitive: !harmless.includes(name) },
      );
    addAction('delete', async (consoleRequest, { id }) => {
      await administration.remove(kind, id, consoleRequest.actor);
      return consoleRequest.redirect('deleted', path);
    });
    for (const verb of ['disable', 'enable'] as const) {
      addAction(verb, async (consoleRequest, { id }) => {
        await administration.update(kind, id, { disabled: verb === 'disable' }, consoleRequest.actor);
        return consoleRequest.redirect(`${verb}d`, path, id);
      });
    }
    for (const [name, action] of Object.entries(actions)) {
      addAction(name, async (consoleRequest, entry) => {
        const result = await action(consoleRequest, entry);
        return result
          ? this.showEntry(consoleRequest, await this.entryOf(consoleRequest), { result })
          : consoleRequest.redirect('ended', path, entry.id);
      });
    }
  }

  private async entryOf(consoleRequest: ConsoleRequest): Promise<Entry> {
    const { kind } = this.deps.section;
    return consoleRequest.visible(
      await this.deps.administration.get(kind, kind === 'settings' ? SETTINGS_ID : consoleRequest.params.id),
    );
  }

  private async list(consoleRequest: ConsoleRequest): Promise<string> {
    const { section } = this.deps;
    const query = validate(listQueryOf(section.kind), consoleRequest.query);
    const { items, next_cursor: cursor } = await this.deps.administration.list(section.kind, query);
    const next =
      cursor && `?${new URLSearchParams({ ...(consoleRequest.query as FormValues), cursor }).toString()}`;
    return consoleRequest.page('list', section.path, {
      about: section,
      catalog: await this.deps.access.catalog(),
      items: await Promise.all(
        items.map(async (entry) => ({
          ...consoleRequest.visible(entry),
          warnings: await this.deps.warnings.of(section.kind, entry),
        })),
      ),
      query,
      next,
    });
  }

  private async showNew(consoleRequest: ConsoleRequest, { typed, rejection }: State = {}): Promise<string> {
    const { section } = this.deps;
    const variant = this.variantOf(consoleRequest);
    if (!variant)
      return consoleRequest.page('choose', section.path, {
        about: section,
        apps: section.kind === 'client' && this.deps.appCatalogue.list(),
      });
    const { fields, initial } = await this.newFields(variant);
    const form = controlsOf(
      fields,
      typed ?? initial,
      rejection?.problems ?? [],
      () => !consoleRequest.mayWrite,
    );
    return consoleRequest.page('new', section.path, { about: section, variant, ...form, rejection });
  }

  private async create(consoleRequest: ConsoleRequest): Promise<unknown> {
    const { section } = this.deps;
    const variant = this.variantOf(consoleRequest);
    if (!variant) throw notFound(`kind of ${LABELS[section.kind]}`);
    const { fields, initial } = await this.newFields(variant);
    const typed = submittedValues(consoleRequest.request, fields, initial);
    const work = async (): Promise<unknown> => {
      consoleRequest.requireRecentSignIn();
      const saved = await this.deps.administration.create(
        section.kind,
        { ...variant.preset, ...read(fields, typed) },
        consoleRequest.actor,
      );
      if (section.created) return section.created(consoleRequest, saved);
      if (saved.generated)
        return this.showEntry(consoleRequest, saved.entry, { result: { secret: saved.generated } });
      return consoleRequest.redirect('created', section.path, saved.entry.id);
    };
    return this.catchRefusal(consoleRequest, work, (rejection) =>
      this.showNew(consoleRequest, { typed, rejection }),
    );
  }

  private variantOf({ request }: ConsoleRequest): Variant | undefined {
    const { variants = [{ key: '', title: '', text: '', preset: {} }] } = this.deps.section;
    return variants.find(({ key }) => key === queryField(request, 'kind'));
  }

  private async newFields({ preset, asks }: Variant): Promise<{ fields: Field[]; initial: FormValues }> {
    const values = { ...this.deps.administration.collections[this.deps.section.kind].defaults, ...preset };
    const all = this.deps.section.fields(await this.deps.access.catalog(), preset);
    const fields = all.filter(({ name }) => asks?.includes(name) ?? true);
    return { fields, initial: show(fields, values) };
  }

  private async showEntry(
    consoleRequest: ConsoleRequest,
    entry: Entry,
    { typed, rejection, conflict, result }: State = {},
  ): Promise<string> {
    const { section, ...features } = this.deps;
    const fields = await this.fieldsOf(entry);
    const current = show(fields, entry.fields);
    const { kind } = section;
    const filter: FormValues =
      kind === 'client'
        ? { client_id: entry.id }
        : kind === 'user'
          ? { user_id: entry.id }
          : { subject: kind === 'settings' ? kind : `${kind} ${entry.id}` };
    const canFail = !['role', 'scope', 'settings'].includes(kind);
    return consoleRequest.page('entry', section.path, {
      about: section,
      label: kind === 'upstream' ? 'identity provider' : LABELS[kind],
      entry,
      url:
        kind === 'settings' ? consoleRequest.link(section.path) : consoleRequest.link(section.path, entry.id),
      ...controlsOf(
        fields,
        { ...current, ...typed },
        rejection?.problems ?? [],
        (name) => !consoleRequest.mayWrite || isReadOnly(entry, name),
      ),
      warnings: (await features.warnings.of(kind, entry)).filter(({ path }) =>
        fields.some(({ name }) => name === path[0]),
      ),
      version: versionOf(entry),
      formBase: fingerprintsOf(fields, current),
      removable: isRemovable(entry),
      problems: canFail && (await withNames(features, await features.history.problems(filter, 5))),
      eventsUrl: `${consoleRequest.link('events')}?${new URLSearchParams(filter).toString()}`,
      apiKeys:
        (kind === 'client' || kind === 'user') &&
        (await features.administration.list('api_key', { ...filter, limit: 100 })).items,
      panel: await section.panel?.(consoleRequest, entry),
      rejection,
      conflict,
      result,
    });
  }

  private async save(consoleRequest: ConsoleRequest, entry: Entry): Promise<unknown> {
    const { request, actor } = consoleRequest;
    const { kind, path } = this.deps.section;
    const fields = (await this.fieldsOf(entry)).filter(({ name }) => !isReadOnly(entry, name));
    const [current, base] = [show(fields, entry.fields), formField(request, 'base')];
    const all = submittedValues(request, fields, current);
    const changedByAdmin = changedSince(base, fields, all);
    const typed = Object.fromEntries(changedByAdmin.map(({ name }) => [name, all[name] ?? '']));

    const work = async (): Promise<unknown> => {
      if (changedByAdmin.some(({ name }) => !this.deps.section.harmless?.includes(name)))
        consoleRequest.requireRecentSignIn();
      const saved = await this.deps.administration.update(
        kind,
        entry.id,
        read(changedByAdmin, typed),
        actor,
        formField(request, 'version'),
      );
      if (saved.generated)
        return this.showEntry(consoleRequest, saved.entry, { result: { secret: saved.generated } });
      return kind === 'settings'
        ? consoleRequest.redirect('saved', path)
        : consoleRequest.redirect('saved', path, entry.id);
    };
    return this.catchRefusal(consoleRequest, work, async (rejection) => {
      const latest = await this.entryOf(consoleRequest);
      const now = show(fields, latest.fields);
      // Report a conflict even if the save failed validation. The form is shown again with the latest version, so
      // the next save would overwrite the other admin's changes without warning.
      const stale = versionOf(latest) !== formField(request, 'version');
      const changedByOthers = changedSince(base, fields, now).map(({ name, label, control }) => ({
        label,
        value: control === 'logo' ? undefined : now[name],
      }));
      return this.showEntry(consoleRequest, latest, {
        typed,
        rejection: rejection.reason === 'stale' ? undefined : rejection,
        conflict: stale ? changedByOthers : undefined,
      });
    });
  }

  private async fieldsOf(entry: Entry): Promise<Field[]> {
    const { idField } = this.deps.administration.collections[this.deps.section.kind];
    return this.deps.section
      .fields(await this.deps.access.catalog(), entry.fields)
      .filter(({ name }) => name !== idField);
  }

  private confirm(
    consoleRequest: ConsoleRequest,
    entry: Entry,
    action: string,
    confirmation: { verb: string; text?: string },
  ): Promise<string> {
    const { path } = this.deps.section;
    const back = consoleRequest.link(path, entry.id);
    return consoleRequest.page('confirm', path, {
      ...confirmation,
      title: `${confirmation.verb} ${this.deps.section.nameOf(entry)}?`,
      back,
      action: `${back}/${action}`,
    });
  }

  private async catchRefusal(
    consoleRequest: ConsoleRequest,
    work: () => Promise<unknown>,
    onRefusal: (rejection: AdminRefusal) => Promise<unknown>,
  ): Promise<unknown> {
    try {
      return await work();
    } catch (error) {
      if (!isForAdmin(error)) throw error;
      consoleRequest.reply.code(error.reason === 'stale' ? 409 : error.status);
      return onRefusal(error);
    }
  }
}
