import { constants } from 'node:buffer';
import type { ByteString } from '../../../core/bytes.ts';
import { secondsNow } from '../../../core/clock.ts';
import { NO_METADATA } from '../../../core/entry.ts';
import { Described, type Facts } from '../../described.ts';
import { StorageError } from '../../error.ts';
import { NO_XATTRS } from '../../io.ts';
import type { File } from '../../storage.ts';

const NODE_BYTES = 1024;

/** Counts what one file system has taken. Nothing is given back: it bounds a peer, and does not manage memory. */
export class Space {
  nodes = 0n;

  constructor(private left: number) {}

  take(bytes: number): void {
    if (bytes > this.left || bytes > constants.MAX_LENGTH) throw new StorageError('ENOSPC');
    this.left -= bytes;
  }
}

/** A file of any type. It is its own open handle. */
export class MemoryNode extends Described implements File {
  readonly children = new Map<ByteString, MemoryNode>();
  parent: MemoryNode = this;
  private content: Buffer = Buffer.alloc(0);
  facts: Facts;
  private cursor = 0;

  constructor(
    readonly space: Space,
    mode: number,
  ) {
    super();
    space.take(NODE_BYTES);
    const now = secondsNow();
    const times = { mtime: now, atime: now, ctime: now, ctimeNanos: 0 };
    this.facts = {
      ...NO_METADATA,
      ...times,
      mode,
      device: 0,
      inode: ++space.nodes,
      links: 0,
      target: '',
      xattrs: NO_XATTRS,
    };
  }

  change(changes: Partial<Facts>): void {
    this.facts = { ...this.facts, ...changes };
  }

  /** Makes `content` the file's own, without a copy. */
  adopt(content: Buffer): void {
    this.content = content;
    this.change({ size: content.length });
  }

  rewind(): this {
    this.cursor = 0;
    return this;
  }

  read(buffer: Buffer, offset: number, length: number, position: number): number {
    const start = Math.min(position < 0 ? this.cursor : position, this.facts.size);
    const count = this.content.copy(buffer, offset, start, Math.min(start + length, this.facts.size));
    this.cursor = start + count;
    return count;
  }

  write(buffer: Buffer, offset: number, length: number, position: number): void {
    const start = position < 0 ? this.facts.size : position;
    if (start + length > this.facts.size) this.truncate(start + length);
    buffer.copy(this.content, start, offset, offset + length);
  }

  truncate(size: number): void {
    const { content, facts } = this;
    if (size > facts.size) this.space.take(size - facts.size);
    else content.fill(0, size, facts.size);
    if (size > content.length)
      this.content = Buffer.concat([content], Math.max(size, Math.min(content.length * 2, constants.MAX_LENGTH)));
    this.change({ size });
  }

  punchHole(position: number, length: number): void {
    this.content.fill(0, Math.min(position, this.facts.size), Math.min(position + length, this.facts.size));
  }

  override setXattr(name: ByteString, value: ByteString): void {
    this.space.take(name.length + value.length);
    super.setXattr(name, value);
  }

  sync(): void {}

  close(): void {}
}
