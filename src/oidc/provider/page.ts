// Where the provider would render HTML, it names a page instead, and the web layer renders that.

import type { UserCodeProblem } from '../../features/authorization/tokens/user-codes.ts';
import type { Client } from '../../features/directory/clients/clients.ts';

export type Page =
  | { name: 'error'; status: number; error: string; description?: string }
  | { name: 'interaction_over' }
  | { name: 'form_post'; action: string; fields: Record<string, unknown> }
  | { name: 'device_connected'; client: Client }
  | { name: 'device_declined' }
  | { name: 'device_problem'; problem: UserCodeProblem };
