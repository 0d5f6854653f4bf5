import type { ByteString } from '../../engine/core/bytes.ts';
import { closing } from '../../engine/core/closing.ts';
import type { Storage } from '../../engine/storage/storage.ts';
import { readRecord, State } from '../../installer/state.ts';

const RECORD = 'credentials';

export interface ServerAddress {
  readonly address: ByteString;
  readonly port: number;
}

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
export function readCredentials(storage: Storage, statePath: ByteString): readonly Credential[] {
  const state = State.inspect(storage, statePath);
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
