// What a run did: a line of JSON for the run, and one for each name. docs/beyond-rsync.md describes it.
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import type { State } from './state.ts';

export const FORMAT = 1;
export const MAX_RECORD_BYTES = 1024 ** 3;

/** How the destination's attributes are to be read and set. */
export interface Keeping {
  readonly acls: boolean;
  readonly xattrs: boolean;
  readonly fakeSuper: boolean;
}

export interface Header extends Keeping {
  readonly format: typeof FORMAT;
  /** Each `after` is only what the source had, with a time that holds if the run kept times. */
  readonly forecast?: { readonly times: boolean } | undefined;
  /** Until the run has ended: names its process and host, as a snapshot's note does. */
  readonly note?: ByteString | undefined;
  /** The run that this is another try of. */
  readonly continues?: ByteString | undefined;
}

/** A name that the run changed, or a directory above one. */
export interface Change {
  readonly path: ByteString;
  readonly before?: State | undefined;
  readonly after?: State | undefined;
  /** More than its attributes changed. */
  readonly isReplaced?: boolean | undefined;
}

export interface RunRecord {
  readonly header: Header;
  /** A directory comes before what is in it. */
  readonly changes: readonly Change[];
}

export function encodeRecord({ header, changes }: RunRecord): Buffer {
  const lines = [{ ...header, count: changes.length }, ...changes].map((line) =>
    Buffer.from(`${JSON.stringify(line)}\n`, 'latin1'),
  );
  if (lines.reduce((sum, { length }) => sum + length, 0) <= MAX_RECORD_BYTES) return Buffer.concat(lines);
  throw new SyncError(Exit.memory, '--trash: the record of this run would be over 1 GiB; copy the tree in parts');
}
