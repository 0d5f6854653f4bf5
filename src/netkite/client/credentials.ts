import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import { readRecord, State } from '../../installer/state.ts';
import type { ServerAddress } from '../config.ts';
import type { RoundContext } from './events.ts';

const RECORD = 'credentials';

/** What a client keeps of a server that it has joined. */
export interface Credential extends ServerAddress {
  /** That of the server's key. */
  readonly fingerprint: string;
  readonly secret: string;
  /** The name that it asked for. */
  readonly name: ByteString;
  /** The SHA-256 of the token that it joined with. */
  readonly token: string;
}

export const isAt = (one: ServerAddress, other: ServerAddress): boolean =>
  one.address.toLowerCase() === other.address.toLowerCase() && one.port === other.port;

const credentialsIn = ({ directory }: State) => readRecord<{ servers: Credential[] }>(directory, RECORD)?.servers ?? [];

/** It takes no lock. */
export function readCredentials({ config, runtime }: RoundContext): readonly Credential[] {
  const state = State.inspect(runtime.storage, config.get('state_path'));
  return state ? closing(state, credentialsIn) : [];
}

/** It replaces what was known of that address, and holds at every other address of the same key. */
export function saveCredential(state: State, credential: Credential): void {
  const others = credentialsIn(state)
    .filter((each) => !isAt(each, credential))
    .map(({ address, port, ...rest }) => ({
      ...(rest.fingerprint === credential.fingerprint ? credential : rest),
      address,
      port,
    }));
  state.write(RECORD, { servers: [...others, credential] });
}
