import type { DatabaseConfig } from '../../engine/checksum-db/config.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import type { ClientFacts } from '../../engine/report/item-format.ts';

// What the daemon and its workers say to each other. All of it travels as JSON.

/** What a worker becomes, once and for good. Clients share a worker only if their cells are equal. */
export interface Cell {
  /** The module's directory, free of symlinks, and which directory that was when the client came. */
  readonly root: ByteString;
  readonly inode: string;
  /** The directory to chroot to, and whether that must succeed and is the module's own. */
  readonly jail: ByteString | undefined;
  readonly needsJail: boolean;
  readonly ownsJail: boolean;
  readonly uid: number | undefined;
  readonly groups: readonly number[] | undefined;
  readonly charset: string | undefined;
  /** The `fs` that `root` is in, and whether it may be made. */
  readonly provider?: { readonly name: ByteString; readonly create: boolean };
  readonly database: DatabaseConfig | undefined;
}

/** A module's parameters as they hold for one client. What is undefined depends on the chroot, or on the client. */
export interface Policy {
  readonly name: ByteString;
  readonly readable: boolean;
  readonly writable: boolean;
  readonly rules: readonly Rule[];
  readonly refused: readonly ByteString[];
  readonly mungesLinks: boolean | undefined;
  readonly numericIds: boolean | undefined;
  readonly openNoatime: boolean | undefined;
  readonly insecureLinks: boolean;
  readonly fakeSuper: boolean;
  readonly ignoreErrors: boolean;
  readonly ignoreNonreadable: boolean;
  readonly incomingChmod: ByteString;
  readonly outgoingChmod: ByteString;
  readonly sparesCompression: boolean;
  readonly maxVerbosity: number;
  readonly laxDatabase: boolean;
  readonly timeout: number;
  readonly tempDir: ByteString;
}

/** A client that has been let in. */
export interface Visit {
  readonly policy: Policy;
  readonly client: ClientFacts;
  readonly protocol: number;
  /** Its options, and its paths without the module's name. */
  readonly options: readonly ByteString[];
  readonly paths: readonly ByteString[];
  /** What it has sent that has not been read. */
  readonly unread: ByteString;
  /** Why `pre-xfer exec` turned it away: our words, then the command's. */
  readonly rejection: readonly ByteString[] | undefined;
  readonly logFormat: ByteString | undefined;
  readonly bandwidthLimit: number;
}

/** A `visit` comes with the client's socket, and a `converter` before it with the socket of its name converter. */
export type Order =
  | { readonly type: 'enter'; readonly cell: Cell }
  | { readonly type: 'converter'; readonly id: number }
  | { readonly type: 'visit'; readonly id: number; readonly visit: Visit };

export interface Outcome {
  readonly exitCode: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
}

export type Report =
  | { readonly type: 'ready'; readonly warning?: ByteString | undefined }
  | { readonly type: 'unfit'; readonly message: ByteString; readonly detail: ByteString }
  | { readonly type: 'log'; readonly id: number; readonly line: ByteString }
  | { readonly type: 'done'; readonly id: number; readonly outcome: Outcome };
