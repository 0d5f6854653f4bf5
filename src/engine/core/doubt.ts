import type { ByteString } from './bytes.ts';
import { Change } from './changes.ts';
import type { Entry } from './entry.ts';
import { isRegular } from './mode.ts';

/** The destination's directory `place` may be the source's directory `name`, so that a step would harm the source. */
export interface Doubt {
  readonly step: 'move' | 'delete' | 'write';
  readonly place: ByteString;
  readonly name: ByteString;
}

/** Kept where the two ends might lead to the same files by a way that their paths do not show. */
export interface Doubts {
  /** Several sources make up the transfer's top. */
  readonly areMerged: boolean;
  /** Whether the step must be left out. */
  holds(doubt: Doubt): boolean;
  /** Whether these changes show that the destination's file was not the entry's own. */
  showsOther(entry: Entry, changes: number): boolean;
}

/** `isForced` says that a file may be sent though nothing differs. A symlink can differ from itself by being munged. */
export function showsOther({ mode }: Entry, changes: number, isForced: boolean): boolean {
  const differs = isRegular(mode) && changes & (isForced ? Change.size : Change.transfer);
  return Boolean(changes & Change.created || differs);
}
