import type { ByteString } from '../../engine/core/bytes.ts';
import { clock } from '../../engine/core/clock.ts';
import { splitPath } from '../../engine/core/path.ts';
import { Extent, Scope } from './scope.ts';

/** With more paths than this, a batch forgets them and scans everything. */
const MAX_PATHS = 50_000;

/** What has happened in the sources and is still to be sent, in bounded memory. */
export class Changes {
  scope = new Scope();
  /** Where content is known to be new, whatever the sizes and times say. */
  written = new Scope();
  /** Directories that have lost a name. */
  shrunk = new Scope();
  /** Set where events are missing: any file with a later ctime may have new content. Milliseconds from 1970. */
  doubtfulSince: number | undefined;
  /** There is something to send even if all the files that changed are excluded, if only a directory's time. */
  isCertain = false;
  private since = Number.POSITIVE_INFINITY;
  private firstAt: number | undefined;

  get isEmpty(): boolean {
    return this.scope.isEmpty;
  }

  /** When they have gathered for long enough, by `clock`. */
  dueAt(delayMilliseconds: number): number {
    return (this.firstAt ?? Number.POSITIVE_INFINITY) + delayMilliseconds;
  }

  /** What is noted next happened no earlier than `time`, in milliseconds from 1970. */
  happenedSince(time: number): void {
    this.since = Math.min(this.since, time);
  }

  touch(path: ByteString, extent: Extent = Extent.entry): void {
    this.firstAt ??= clock();
    this.isCertain ||= extent !== Extent.entry;
    this.scope.add(path, extent);
    if (this.scope.size + this.written.size + this.shrunk.size <= MAX_PATHS) return;
    [this.scope, this.written, this.shrunk] = [new Scope(), new Scope(), new Scope()];
    this.doubt('', Extent.tree, this.since);
  }

  write(path: ByteString): void {
    this.written.add(path, Extent.tree);
    this.touch(path);
  }

  create(path: ByteString): void {
    this.written.add(path, Extent.tree);
    this.touch(path, Extent.tree);
  }

  remove(path: ByteString): void {
    this.shrunk.add(splitPath(path)[0], Extent.listing);
    this.touch(path, Extent.tree);
  }

  /** Anything may have happened there since `time`. */
  doubt(path: ByteString, extent: Extent, time: number): void {
    this.doubtfulSince = Math.min(this.doubtfulSince ?? time, time);
    this.touch(path, extent);
  }

  /** Takes back a batch that could not be sent. It is due at once. */
  addAll(other: Changes): void {
    for (const part of ['scope', 'written', 'shrunk'] as const) this[part].addAll(other[part]);
    this.happenedSince(other.since);
    if (other.doubtfulSince !== undefined) this.doubt('', Extent.entry, other.doubtfulSince);
    this.touch('');
    this.isCertain = true;
    this.hurry();
  }

  hurry(): void {
    this.firstAt = Number.NEGATIVE_INFINITY;
  }
}
