import type { ByteString } from '../../../core/bytes.ts';
import { UsageError } from '../../../core/errors.ts';
import { cached } from '../../../core/once.ts';
import { shownPath } from '../../../core/windows.ts';
import { bestEffortSoon, type ErrorCode, failedWith } from '../../../storage/error.ts';
import type { Directory, File } from '../../../storage/storage.ts';
import type { Shared } from '../../context.ts';
import { finalMode, NO_ID, wantedGid, wantedUid } from '../decide/decide.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item, PendingDirectory } from '../item.ts';
import type { Ownership } from './attributes.ts';
import { hasNone } from './extended-attributes.ts';
import { makeTemporary, makeTemporarySoon } from './temporary.ts';

export interface Staged {
  readonly name: ByteString;
  readonly file: File;
  readonly mode: number;
  readonly ownership: Ownership | undefined;
}

const PRIVATE = 0o600;
const TEMP_DIR_FAULTS: Partial<Record<ErrorCode, string>> = { ENOENT: 'does not exist', ENOTDIR: 'is not a directory' };

/**
 * Creates temporary files, beside their targets or in the --temp-dir. The files of one directory are born alike, so
 * it learns from the first what the rest will be, and most need no stat, chown or chmod of their own.
 */
export class Staging {
  private readonly temporaryDirectory: Directory | undefined;
  /** For each directory, by the mode that was asked for. */
  private readonly births = new WeakMap<PendingDirectory, Map<number, Ownership>>();

  constructor(
    private readonly context: Shared,
    private readonly tree: DestinationTree,
  ) {
    const { tempDir } = context.settings;
    try {
      this.temporaryDirectory =
        context.paths.module?.openTempDirectory?.() ??
        (tempDir === undefined ? undefined : tree.openOptionDirectory(tempDir));
    } catch (error) {
      if (!failedWith(error)) throw error;
      const fault = TEMP_DIR_FAULTS[error.code] ?? `cannot be opened (${error.description})`;
      throw new UsageError(`The temp-dir ${fault}: ${shownPath(tempDir ?? "the module's")}`);
    }
  }

  directoryFor(item: Item): Directory {
    return this.temporaryDirectory ?? this.tree.directory(item.parent.path);
  }

  async create(item: Item): Promise<Staged> {
    const { io } = this.context;
    const births = cached(this.births, item.parent, () => new Map());
    const mode = this.birthMode(item, births.values().next().value);
    if (io.isWaiting) await this.tree.prepare(item.parent.path);
    const [name, file] = await makeTemporarySoon(
      item.name,
      (each) => this.createInPlaceOf(item, each, mode) ?? io.createFile(this.directoryFor(item), each, mode),
    );
    return { name, file, mode, ownership: births.get(mode) };
  }

  /** Undefined until another has shown how such a file is born here. */
  birthOf(item: Item): { readonly mode: number; readonly ownership: Ownership } | undefined {
    const births = this.temporaryDirectory ? undefined : this.births.get(item.parent);
    const mode = births && this.birthMode(item, births.values().next().value);
    const ownership = mode === undefined ? undefined : births?.get(mode);
    return mode === undefined || !ownership ? undefined : { mode, ownership };
  }

  /** For a caller that cannot wait. */
  createNow(item: Item): Staged {
    const mode = this.birthMode(item, undefined);
    const [name, file] = makeTemporary(
      item.name,
      (each) => this.createInPlaceOf(item, each, mode) ?? this.directoryFor(item).createFile(each, mode),
    );
    return { name, file, mode, ownership: undefined };
  }

  /** For the first file of a mode in its directory. */
  async learnOwnership(item: Item, { file, mode }: Staged): Promise<Ownership> {
    const { io } = this.context;
    const wanted = this.tree.xattrs;
    const stat = await io.stat(file);
    const xattrs = wanted && (await bestEffortSoon(() => io.readXattrs(file, stat.mode, wanted)));
    const ownership = { mode: stat.mode, uid: stat.uid, gid: stat.gid, xattrs };
    this.births.get(item.parent)?.set(mode, ownership);
    return ownership;
  }

  close(): void {
    this.temporaryDirectory?.close();
  }

  /** Undefined where the mode alone says who may read a file, or where it is to have what it inherits. */
  private createInPlaceOf(item: Item, name: ByteString, mode: number): File | undefined {
    const { limits } = this.context.storage;
    if (!limits?.createInPlaceOf || !(item.existing || this.temporaryDirectory)) return undefined;
    return limits.createInPlaceOf({ directory: this.directoryFor(item), name }, mode, this.tree.locate(item));
  }

  /** The final permissions where they would open the file to the right people from the start, else private ones. */
  private birthMode({ entry, existing }: Item, owner: Ownership | undefined): number {
    const { context } = this;
    const mode = finalMode(entry, existing, context.settings);
    if (mode === undefined) return entry.mode & 0o777;
    const is = (wanted: number, actual: number) => wanted === NO_ID || wanted === actual;
    const ownedRight = owner && is(wantedUid(entry, context), owner.uid) && is(wantedGid(entry, context), owner.gid);
    const hasAcl =
      context.settings.acls && !(hasNone(entry) && owner?.xattrs instanceof Map && owner.xattrs.size === 0);
    return ownedRight && !hasAcl && !context.paths.module?.incomingChmod && !this.temporaryDirectory
      ? mode & 0o777
      : PRIVATE;
  }
}
