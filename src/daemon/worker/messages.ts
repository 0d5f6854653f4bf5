import type { ByteString } from '../../engine/core/bytes.ts';
import type { ClientFacts } from '../../engine/report/item-format.ts';
import type { JailSettings, ModulePolicy } from '../module.ts';

// What the daemon and its workers say to each other. All of it travels as JSON.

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
