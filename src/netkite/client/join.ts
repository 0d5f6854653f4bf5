import { closing } from '../../engine/core/closing.ts';
import { Exit, SyncError, UsageError } from '../../engine/core/errors.ts';
import { digestOf, formatToken, newSecret, type Token } from '../hello.ts';
import { type Credential, isAt, readCredentials, saveCredential } from './credentials.ts';
import type { RoundContext } from './events.ts';
import { clientName, ModuleSource } from './module-source.ts';

export interface Joining {
  readonly token: Token;
  /** It came with --join. One from the environment may have been left there, and must not undo a --forget. */
  readonly isAsked: boolean;
}

/** Makes sure that this client has a credential for the server of the token. One that still holds is kept. */
export async function join(context: RoundContext, { token, isAsked }: Joining): Promise<void> {
  const { config, dryRun } = context;
  const { fingerprint } = token;
  const digest = digestOf(formatToken(token));
  const fresh = { ...config.server, fingerprint, secret: newSecret(), name: clientName(config), token: digest };
  const earlier = readCredentials(context).find((each) => each.fingerprint === fingerprint);
  if (earlier && (dryRun || (!isAsked && earlier.token === fresh.token))) return;
  // The state is opened first, so that the server takes on no client that cannot keep its credential.
  const state = dryRun ? undefined : context.openState(config.get('state_path'));
  if (!state) throw new UsageError('a dry run cannot join, since it stores nothing; join first');
  const present = (credential: Credential, join?: string) =>
    new ModuleSource(context, { ...config.server, module: '' }, { credential, join })
      .sendReport([])
      .then(() => credential);
  await closing(state, async () => {
    const kept =
      earlier &&
      (await present({ ...fresh, secret: earlier.secret, name: earlier.name }).catch((error) => {
        if (!(error instanceof SyncError && error.exitCode === Exit.startClient)) throw error;
      }));
    saveCredential(state, kept || (await present(fresh, token.secret)));
  });
}

/** The server goes by the name that a client joined with, so another one would have no effect. */
export function warnOfNewName(context: RoundContext): void {
  const { config, emit } = context;
  const wanted = config.get('client_name');
  if (wanted === '') return;
  const { name = wanted } = readCredentials(context).find((each) => isAt(each, config.server)) ?? {};
  if (name === wanted) return;
  const remedy = `run "netkite --forget=${name}" on the server, and join again`;
  emit({ type: 'warning', message: `this client joined as "${name}"; to call it "${wanted}", ${remedy}` });
}
