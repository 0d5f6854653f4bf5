import type { ByteString } from './bytes.ts';
import type { Entry } from './entry.ts';
import type { Kind } from './mode.ts';
import type { NoticeKind } from './notices.ts';
import type { Preview, VerifyEvent } from './preview.ts';

export type { NoticeKind };
export type Side = 'sender' | 'receiver';
export type Counts = Record<Kind, number>;

export interface Statistics extends ReturnType<typeof createStatistics> {}

/**
 * One entry's outcome. A file whose data moves gives `starting`, then `progress` events, then `done`; anything else,
 * and every file of a dry run, gives `noted` alone. Both ends of a wire emit these; a local copy emits them once.
 */
export interface ItemEvent {
  readonly type: 'item';
  readonly stage: 'noted' | 'starting' | 'done';
  readonly entry: Entry;
  /** The directory that the entry's path starts from, as a sender or a daemon names it. */
  readonly base: ByteString;
  /** Bits of `Change`. */
  readonly changes: number;
  /** The file that a hard link joins. */
  readonly linkedTo?: ByteString;
  /** A receiver's own finding: the file whose content this replaces is the newer. */
  readonly replacesNewer?: boolean;
  /** The peer is too old to be told of this item, so a server shows it to its client as text. */
  readonly unannounced?: boolean;
  /** With `done`: bytes of delta and of signature that crossed the wire, and the whole-file sum if one was made. */
  readonly dataBytes?: number;
  readonly signatureBytes?: number;
  readonly checksum?: Buffer;
}

/** Emitted only under --progress, often; renderers choose how much to show. */
export interface ProgressEvent {
  readonly type: 'progress';
  readonly entry: Entry;
  readonly offset: number;
  readonly size: number;
  readonly finished: boolean;
  /** Under --bar, the size of all that comes before it in its list. */
  readonly bytesBefore: number;
  /** Entries known so far that come after this one, and whether the scan has ended. */
  readonly entriesLeft: number;
  readonly listComplete: boolean;
  readonly statistics: Readonly<Statistics>;
}

/** The two ends have settled how they will talk. `side` is this end's. */
export interface AgreedEvent {
  readonly type: 'agreed';
  readonly protocol: number;
  readonly side: Side;
  readonly local: boolean;
  /** Whether the receiver can set a symlink's time. */
  readonly symlinkTimes: boolean;
  readonly checksums: { readonly transfer: string; readonly list: string };
}

/** Under --watch, one batch of changes has been sent. */
export interface BatchEvent {
  readonly type: 'batch';
  /** All of the source was scanned, as it is the first time. */
  readonly isFull: boolean;
  /** What a plain run would have exited with. */
  readonly exitCode: number;
  readonly milliseconds: number;
  readonly statistics: Statistics;
}

/** A run of --watch-exec has ended. */
export interface ExecEvent {
  readonly type: 'exec';
  /** How many names it was given. */
  readonly names: number;
  /** Null if a signal ended it. */
  readonly exitCode: number | null;
}

/** A snapshot has been made, pruned, chosen to be read, or listed. Only a listing tells that a run is still at work. */
export interface SnapshotEvent {
  readonly type: 'snapshot';
  readonly action: 'create' | 'prune' | 'read' | 'list';
  readonly name: string;
  /** Seconds since 1970. */
  readonly time: number;
  readonly state: 'whole' | 'partial' | 'running';
}

/** `folder` is a run's folder in the trash. It has been made, emptied for its age, or taken back. */
export type TrashEvent =
  | { readonly type: 'trash'; readonly action: 'keep' | 'empty'; readonly folder: string }
  | {
      readonly type: 'trash';
      readonly action: 'undo';
      readonly folder: string;
      readonly restored: number;
      readonly removed: number;
      readonly left: number;
    }
  /** One name that --undo has dealt with. */
  | { readonly type: 'undo'; readonly action: 'restore' | 'remove'; readonly path: string };

export interface CitedRule {
  readonly include: boolean;
  readonly pattern: ByteString;
  readonly place?: ByteString | undefined;
  readonly written?: ByteString;
}

export type TransferEvent =
  /** A filter rule has matched; emitted only for a plan, or under --debug=filter. */
  | {
      readonly type: 'filtered';
      readonly side: Side;
      readonly path: ByteString;
      readonly isDirectory: boolean;
      readonly rule: CitedRule;
    }
  | AgreedEvent
  | ({ readonly type: 'preview' } & Preview)
  | VerifyEvent
  | SnapshotEvent
  | BatchEvent
  | TrashEvent
  | ExecEvent
  /** A client's transfer is beginning. The statistics are live. */
  | { readonly type: 'started'; readonly statistics: Readonly<Statistics> }
  /** A daemon has been sent the request. */
  | { readonly type: 'requested' }
  | ItemEvent
  | ProgressEvent
  /** The first file list is about to be built or received, and then is complete. */
  | { readonly type: 'list-start'; readonly side: Side; readonly incremental: boolean }
  | { readonly type: 'list-end'; readonly side: Side; readonly incremental: boolean; readonly entries: number }
  /** Under --list-only. */
  | { readonly type: 'listed'; readonly entry: Entry }
  /** With `unannounced` as for items. The mode of a deletion that the peer reports is only a file or a directory, and it has no size. */
  | {
      readonly type: 'deleted';
      readonly path: ByteString;
      readonly mode: number;
      readonly size?: number;
      readonly unannounced?: boolean;
    }
  /** `detail` is a link's target, a backup's path, a count of directories made, or what differs in a file left alone. */
  | { readonly type: 'notice'; readonly kind: NoticeKind; readonly path: ByteString; readonly detail?: ByteString }
  /** Something went wrong and the transfer goes on. An error makes the exit code 23. */
  | {
      readonly type: 'problem';
      readonly severity: 'warning' | 'error';
      readonly side: Side;
      readonly message: ByteString;
      /** The system's reason, where there is one. */
      readonly cause?: { readonly code: string; readonly errno: number; readonly description: string };
    }
  /** Text that the peer rendered, with its line ends. Untrusted. */
  | { readonly type: 'peer-text'; readonly stream: 'output' | 'error' | 'log'; readonly text: ByteString }
  /** One line for --debug=TOPIC; emitted only when that level is on. */
  | { readonly type: 'debug'; readonly topic: string; readonly message: ByteString };

export type EventSink = (event: TransferEvent) => void;

/** A problem's message, followed by the system's reason if it has one. */
export function withReason(message: ByteString, cause: { readonly description: string } | undefined): ByteString {
  return cause ? `${message}: ${cause.description}` : message;
}

export function addStatistics(total: Statistics, more: Partial<Statistics>): void {
  const add = (sums: object, figures: object) => {
    const target = sums as Record<string, number | Counts>;
    for (const [key, value] of Object.entries(figures)) {
      const sum = target[key] ?? 0;
      if (typeof sum === 'number') target[key] = sum + value;
      else add(sum, value ?? {});
    }
  };
  add(total, more);
}

export function createStatistics() {
  const counts = (): Counts => ({ file: 0, directory: 0, symlink: 0, device: 0, special: 0 });
  return {
    listed: counts(),
    created: counts(),
    deleted: counts(),
    filesTransferred: 0,
    totalSize: 0,
    transferredSize: 0,
    literalBytes: 0,
    matchedBytes: 0,
    matchedBlocks: 0,
    listBytes: 0,
    listBuildMilliseconds: 0,
    listSendMilliseconds: 0,
    /** As this end sees them. */
    bytesSent: 0,
    bytesReceived: 0,
  };
}
