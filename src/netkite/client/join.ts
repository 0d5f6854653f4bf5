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
export async function join({ config, effects }: RoundContext, { token, isAsked }: Joining): Promise<void> {
  const [address, port, statePath] = [config.get('address'), config.get('port'), config.get('state_path')];
  const { fingerprint } = token;
  const fresh = {
    address,
    port,
    fingerprint,
    secret: newSecret(),
    name: clientName(config),
    token: digestOf(formatToken(token)),
  };
  const earlier = readCredentials(effects.runtime.storage, statePath).find((each) => each.fingerprint === fingerprint);
  if (earlier && (effects.dryRun || (!isAsked && earlier.token === fresh.token))) return;
  // The state is opened first, so that the server takes on no client that cannot keep its credential.
  const state = effects.dryRun ? undefined : effects.openState(statePath);
  if (!state) throw new UsageError('a dry run cannot join, since it stores nothing; join first');
  const present = (credential: Credential, join?: string) =>
    new ModuleSource(config, effects, { address, port, module: '' }, { credential, join })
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
export function warnOfNewName({ config, effects, emit }: RoundContext): void {
  const wanted = config.get('client_name');
  if (wanted === '') return;
  const server = { address: config.get('address'), port: config.get('port') };
  const { name = wanted } =
    readCredentials(effects.runtime.storage, config.get('state_path')).find((each) => isAt(each, server)) ?? {};
  if (name === wanted) return;
  const remedy = `run "netkite --forget=${name}" on the server, and join again`;
  emit({ type: 'warning', message: `this client joined as "${name}"; to call it "${wanted}", ${remedy}` });
}
