import type { ByteString } from '../../../core/bytes.ts';
import { UsageError } from '../../../core/errors.ts';
import { failedWith } from '../../../storage/error.ts';
import type { Directory, File } from '../../../storage/storage.ts';
import type { Context } from '../../context.ts';
import { finalMode, NO_ID, wantedGid, wantedUid } from '../decide/decide.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item, PendingDirectory } from '../item.ts';
import type { Ownership } from './attributes.ts';
import { makeTemporary } from './temporary.ts';

export interface Staged {
  readonly name: ByteString;
  readonly file: File;
  readonly ownership: Ownership;
}

const PRIVATE = 0o600;

/**
 * Creates temporary files, beside their targets or in the --temp-dir. The files of one directory are born alike, so
 * it learns from the first what the rest will be, and most need no stat, chown or chmod of their own.
 */
export class Staging {
  private readonly temporaryDirectory: Directory | undefined;
  private parent: PendingDirectory | undefined;
  private readonly births = new Map<number, Ownership>();
  private owner: Ownership | undefined;

  constructor(
    private readonly context: Context,
    private readonly tree: DestinationTree,
  ) {
    const { tempDir } = context.settings;
    try {
      this.temporaryDirectory =
        context.paths.module?.openTempDirectory?.() ??
        (tempDir === undefined ? undefined : tree.openOptionDirectory(tempDir));
    } catch (error) {
      if (!failedWith(error)) throw error;
      const fault = error.code === 'ENOENT' ? 'does not exist' : 'is not a directory';
      throw new UsageError(`The temp-dir ${fault}: ${tempDir ?? "the module's"}`);
    }
  }

  directoryFor(item: Item): Directory {
    return this.temporaryDirectory ?? this.tree.directory(item.parent.path);
  }

  create(item: Item): Staged {
    if (item.parent !== this.parent) {
      this.parent = item.parent;
      this.owner = undefined;
      this.births.clear();
    }
    const mode = this.birthMode(item);
    const directory = this.directoryFor(item);
    const [name, file] = makeTemporary(item.name, (temporaryName) => directory.createFile(temporaryName, mode));
    let ownership = this.births.get(mode);
    if (!ownership) {
      ownership = this.owner = file.stat();
      this.births.set(mode, ownership);
    }
    return { name, file, ownership };
  }

  close(): void {
    this.temporaryDirectory?.close();
  }

  /** The final permissions where they would open the file to the right people from the start, else private ones. */
  private birthMode({ entry, existing }: Item): number {
    const { context, owner } = this;
    const mode = finalMode(entry, existing, context.settings);
    if (mode === undefined) return entry.mode & 0o777;
    const is = (wanted: number, actual: number) => wanted === NO_ID || wanted === actual;
    const ownedRight = owner && is(wantedUid(entry, context), owner.uid) && is(wantedGid(entry, context), owner.gid);
    return ownedRight && !context.settings.acls && !context.paths.module?.incomingChmod && !this.temporaryDirectory
      ? mode & 0o777
      : PRIVATE;
  }
}
