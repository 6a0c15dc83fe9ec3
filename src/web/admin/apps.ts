import { type AdminRefusal, isForAdmin, notFound } from '../../features/base/refusals/for-admins.ts';
import type { Uses } from '../../features/features.ts';
import type { AppRecord } from '../../features/workflows/app-catalogue/app-catalogue.ts';
import type { Console, ConsoleRequest } from './common/console-request.ts';
import { controlsOf, type Field, type FormValues, show, submittedValues } from './common/forms.ts';

/** The pages that register a client for an app of the catalogue. */
export function appRoutes(routes: Console, { appCatalogue }: Uses<'appCatalogue'>): void {
  const formOf = ({ params }: ConsoleRequest): { app: AppRecord; fields: Field[] } => {
    const app = appCatalogue.list().find(({ id }) => id === params.id);
    if (!app) throw notFound('app');
    const url: Field = {
      name: 'url',
      label: 'URL',
      control: 'text',
      hint: `The address at which people open ${app.name}.`,
      placeholder: app.url_example ?? '',
    };
    const names: Field[] = [
      {
        name: 'client_name',
        label: 'Name',
        control: 'text',
        hint: 'Shown to users when they sign in.',
        implied: app.name,
      },
      { name: 'client_id', label: 'Client ID', control: 'text', implied: app.id },
    ];
    return { app, fields: app.url_example ? [url, ...names] : names };
  };

  const showForm = (
    consoleRequest: ConsoleRequest,
    typed?: FormValues,
    rejection?: AdminRefusal,
  ): Promise<string> => {
    const { app, fields } = formOf(consoleRequest);
    const form = controlsOf(
      fields,
      typed ?? show(fields, {}),
      rejection?.problems ?? [],
      () => !consoleRequest.mayWrite,
    );
    return consoleRequest.page('app', 'clients', { app, rejection, ...form });
  };

  routes.get('/apps/:id', (consoleRequest) => showForm(consoleRequest));
  routes.post(
    '/apps/:id',
    async (consoleRequest) => {
      const { app, fields } = formOf(consoleRequest);
      const typed = submittedValues(consoleRequest.request, fields, {});
      try {
        consoleRequest.requireRecentSignIn();
        const input = Object.fromEntries(Object.entries(typed).filter(([, text]) => text.trim()));
        const registered = await appCatalogue.register(app.id, input, consoleRequest.actor);
        return await consoleRequest.page('app-registered', 'clients', { app, registered });
      } catch (error) {
        if (!isForAdmin(error)) throw error;
        consoleRequest.reply.code(error.status);
        return showForm(consoleRequest, typed, error);
      }
    },
    // A redirect to sign in again would lose the admin's input.
    { sensitive: false },
  );
}
