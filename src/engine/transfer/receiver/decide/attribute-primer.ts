import { cached } from '../../../core/once.ts';
import { bestEffortSoon } from '../../../storage/error.ts';
import type { Io } from '../../../storage/io.ts';
import type { Directory } from '../../../storage/storage.ts';
import type { PendingDirectory } from '../item.ts';

/**
 * Lists each directory of one tree ahead of its look-ups. Network file systems give the attributes of all names with the
 * listing, and remember them.
 */
export class AttributePrimer {
  private readonly listings = new WeakMap<PendingDirectory, Promise<void>>();

  constructor(private readonly io: Io) {}

  /** `reach` gives this tree's counterpart of `directory`. */
  prime(directory: PendingDirectory, reach: () => Directory): Promise<void> | undefined {
    if (!directory.isWhole) return undefined;
    return cached(this.listings, directory, () => bestEffortSoon(() => this.io.list(reach())).then(() => {}));
  }
}
