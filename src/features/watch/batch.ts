import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { partsOf } from '../../engine/core/path.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule, type Rule } from '../../engine/filter/rule.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import type { Findings } from './survey.ts';

/** Changes that are ready to be sent. */
export interface Batch extends Findings {
  readonly transfer: Transfer;
  readonly rules: readonly Rule[];
  /** Call once connected, and with each directory that has been listed. Throws `Outdated` if the list may mislead. */
  verify(directory?: ByteString): void;
}

/** Ends a pass whose sources or destination are no longer as they were when it was prepared. It is prepared anew. */
export class Outdated extends SyncError {
  constructor() {
    super(Exit.fileSelection, 'the sources have changed');
  }
}

/** Neither sends nor deletes the path. */
export const leaveAlone = (path: ByteString): Rule =>
  excludeRule(patternFor(partsOf(path)), { sender: true, receiver: true, builtIn: true });

/** Deletes neither the path nor anything in it. */
export const protect = (path: ByteString): Rule[] =>
  (path === '' ? ['/**'] : ['', '/**']).map((tail) =>
    excludeRule(patternFor(partsOf(path), tail), { receiver: true, builtIn: true }),
  );
