import type { ByteString } from '../engine/core/bytes.ts';
import { type Facilities, isError, type MessageType, type Say } from './messages.ts';

/** How a host, or a `::` entry, has fared. `skipped` was never started, or never switched. */
export interface HostResult {
  readonly host: ByteString;
  readonly status: 'waiting' | 'running' | 'staged' | 'changed' | 'unchanged' | 'drifted' | 'failed' | 'skipped';
  readonly changes: number;
  /** The first error. */
  readonly reason?: ByteString | undefined;
}

export type DistEvent =
  | { readonly type: 'message'; readonly host: ByteString; readonly level: MessageType; readonly message: ByteString }
  | {
      readonly type: 'change';
      readonly host: ByteString;
      readonly action: 'install' | 'update' | 'remove';
      readonly path: ByteString;
      readonly verify: boolean;
    }
  | ({ readonly type: 'host' } & HostResult);

/** Counts what happens on one host, and passes it on. */
export class HostReport {
  /** What a `notify` would mail, since it was last taken. */
  mail: ByteString[] = [];
  /** Everything, where -L has asked for it to be logged on the host. */
  readonly transcript: [MessageType, ByteString][] = [];
  changes = 0;
  errors = 0;
  private drift = 0;
  private reason: ByteString | undefined;
  private status: HostResult['status'] = 'waiting';

  constructor(
    private readonly host: ByteString,
    private readonly settings: { readonly facilities: Facilities; readonly remoteLogging?: ByteString },
    private readonly emit: (event: DistEvent) => void,
  ) {}

  get result(): HostResult {
    return { host: this.host, status: this.status, changes: this.changes + this.drift, reason: this.reason };
  }

  readonly say: Say = (level, text) => {
    if (isError(level)) this.errors++;
    if (isError(level)) this.reason ??= text;
    if (this.settings.facilities.notify?.has(level)) this.mail.push(text);
    if (this.settings.remoteLogging !== undefined) this.transcript.push([level, text]);
    this.emit({ type: 'message', host: this.host, level, message: text });
  };

  count(action: 'install' | 'update' | 'remove', path: ByteString, verify: boolean): void {
    if (verify) this.drift++;
    else this.changes++;
    this.emit({ type: 'change', host: this.host, action, path, verify });
  }

  mark(status: HostResult['status'], reason?: ByteString): void {
    this.status = status;
    this.reason ??= reason;
    this.emit({ type: 'host', ...this.result });
  }

  finish(): void {
    this.mark(this.errors > 0 ? 'failed' : this.changes > 0 ? 'changed' : this.drift > 0 ? 'drifted' : 'unchanged');
  }
}
