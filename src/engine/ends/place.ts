// The kinds of end, and what each is able to do.
import type { ByteString } from '../core/bytes.ts';
import type { Location } from '../options/location.ts';
import type { Storage } from '../storage/storage.ts';
import type { Peer } from '../transport/peer.ts';

/** Starts a server with these words, for a program that reaches it in a way of its own. */
export type Connect = (serverWords: readonly ByteString[]) => Promise<Peer>;

/** An rsync or a kitesync on another machine. */
export interface Server extends Location {
  readonly connect?: Connect | undefined;
  /** Only the other end needs a remote shell, so -e is not meant for this daemon. */
  readonly isDirect?: boolean;
}

/** Where an end's files are. Features ask for its abilities, and leave `server` and `store` to the session. */
export interface Place {
  /** This process reads and writes them, and so knows all that happens to them. */
  readonly isHere: boolean;
  /** They have paths on this machine, by which other programs and the kernel know them. */
  readonly isOnDisk: boolean;
  readonly server?: Server;
  readonly store?: Storage;
}

/** On this machine's own file system, or in a store. */
export const here = (store?: Storage): Place => ({ isHere: true, isOnDisk: !store, ...(store && { store }) });

export const behind = (server: Server): Place => ({ isHere: false, isOnDisk: false, server });
