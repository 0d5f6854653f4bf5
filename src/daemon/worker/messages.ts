import type { DatabaseConfig } from '../../engine/checksum-db/config.ts';
import type { ByteString } from '../../engine/core/bytes.ts';
import type { Rule } from '../../engine/filter/rule.ts';
import type { ClientFacts } from '../../engine/report/item-format.ts';

// What the daemon and its workers say to each other. All of it travels as JSON.

/** A worker's root and identity, taken once and for good. Clients share a worker only if these are equal. */
export interface JailSettings {
  /** The module's directory, free of symlinks, and which directory that was when the client came. */
  readonly root: ByteString;
  readonly inode?: string;
  /** The directory to chroot to, and whether that must succeed and is the module's own. */
  readonly chroot?: { readonly path: ByteString; readonly isRequired: boolean; readonly isOwn: boolean } | undefined;
  readonly uid: number | undefined;
  readonly groups: readonly number[] | undefined;
  readonly charset: string | undefined;
  /** The `fs` that `root` is in, and whether it may be made. */
  readonly provider?: { readonly name: ByteString; readonly create: boolean };
  /** The module whose files are in the worker's memory. Such a worker lasts as long as the daemon. */
  readonly memoryOf?: ByteString;
  readonly database: DatabaseConfig | undefined;
}

/** A module's parameters as they hold for one client. What is undefined depends on the chroot, or on the client. */
export interface ModulePolicy {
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
  readonly maxJobs: number;
  readonly ignoreNonreadable: boolean;
  readonly incomingChmod: ByteString;
  readonly outgoingChmod: ByteString;
  readonly sparesCompression: boolean;
  readonly maxVerbosity: number;
  readonly laxDatabase: boolean;
  readonly timeout: number;
  readonly tempDir: ByteString;
}

/** All that a worker needs to serve a client that has logged in. */
export interface TransferRequest {
  readonly policy: ModulePolicy;
  readonly client: ClientFacts;
  /** What the daemon's gate says of the client. */
  readonly pass?: ByteString | undefined;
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

/** A `transfer` comes with the client's socket, and a `converter` before it with the socket of its name converter. */
export type DaemonMessage =
  | { readonly type: 'enter'; readonly jail: JailSettings }
  | { readonly type: 'converter'; readonly id: number }
  | { readonly type: 'transfer'; readonly id: number; readonly request: TransferRequest };

export interface TransferOutcome {
  readonly exitCode: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
}

export type WorkerMessage =
  | { readonly type: 'ready'; readonly warning?: ByteString | undefined }
  | { readonly type: 'failed'; readonly message: ByteString; readonly detail: ByteString }
  | { readonly type: 'log'; readonly id: number; readonly lines: readonly ByteString[] }
  | { readonly type: 'done'; readonly id: number; readonly outcome: TransferOutcome };
