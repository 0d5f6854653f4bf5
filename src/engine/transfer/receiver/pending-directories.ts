import type { ByteString } from '../../core/bytes.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import { failedWith, tolerating } from '../../storage/error.ts';
import type { Destination } from './destination.ts';
import type { PendingDirectory } from './item.ts';
import type { AttributeTarget } from './write/attributes.ts';

/**
 * The directories that entries may still land in. Writing in a directory changes its time, so each is finished only
 * when the last hold on it is released, after everything below it.
 */
export class PendingDirectories {
  readonly top: PendingDirectory;
  private readonly open = new Map<ByteString, PendingDirectory>();
  private readonly postponed: PendingDirectory[] = [];

  /** With `postponing`, nothing is finished before `finishAll`: files are still to be deleted or renamed. */
  constructor(
    private readonly parts: Pick<Destination, 'context' | 'root' | 'tree' | 'attributes'>,
    private readonly postponing: boolean,
  ) {
    const { directory, created } = parts.root;
    this.top = this.add('', undefined, !directory ? 'imagined' : created ? 'fresh' : 'existing');
  }

  /** The new directory starts with one hold. */
  add(path: ByteString, parent: PendingDirectory | undefined, state: PendingDirectory['state']): PendingDirectory {
    const directory: PendingDirectory = { path, parent, state, item: undefined, closingMode: undefined, holds: 1 };
    if (parent) parent.holds++;
    this.open.set(path, directory);
    return directory;
  }

  /** A directory that the sender never listed is implied by what it holds. */
  get(path: ByteString): PendingDirectory {
    return this.open.get(path) ?? this.imply(path);
  }

  /** For --no-implied-dirs: takes whatever directory is there, even through a symlink, or makes a plain one. */
  imply(path: ByteString): PendingDirectory {
    const [parentPath, name] = splitPath(path);
    const parent = this.get(parentPath);
    this.parts.tree.accept(path);
    return this.add(path, parent, parent.state === 'skipped' ? 'skipped' : this.findOrMake(parent, name));
  }

  release(first: PendingDirectory): void {
    for (
      let directory: PendingDirectory | undefined = first;
      directory && --directory.holds === 0;
      directory = directory.parent
    ) {
      this.open.delete(directory.path);
      if (this.postponing) this.postponed.push(directory);
      else this.finish(directory);
    }
  }

  async finishAll(): Promise<void> {
    const { pace } = this.parts.context;
    for (const directory of [...this.postponed, ...[...this.open.values()].reverse()]) {
      if (pace.due) await pace.rest();
      this.finish(directory);
    }
  }

  private findOrMake(parent: PendingDirectory, name: ByteString): PendingDirectory['state'] {
    const { context, tree } = this.parts;
    const path = joinPath(parent.path, name);
    try {
      if (parent.state !== 'imagined' && tolerating(() => tree.directory(path), 'ENOENT')) return 'existing';
      if (context.settings.existing) return 'skipped';
      if (context.settings.dryRun) return 'imagined';
      tree.directory(parent.path).makeDirectory(name, 0o777);
      return 'fresh';
    } catch (error) {
      context.fail(`recv_generator: mkdir ${tree.quote(path)} failed`, error);
      return 'skipped';
    }
  }

  private finish({ item, state, closingMode }: PendingDirectory): void {
    const { context, tree, attributes } = this.parts;
    if (!item || context.settings.dryRun) return;
    try {
      const subject: AttributeTarget = { inode: tree.inode(item), shown: () => tree.quoteItem(item) };
      attributes.applyTimes(item.entry, subject, state === 'fresh' ? undefined : tree.look(item));
      if (closingMode !== undefined) attributes.applyMode(subject, closingMode);
    } catch (error) {
      if (!failedWith(error, 'ENOENT')) context.fail(`failed to set times on ${tree.quoteItem(item)}`, error);
    }
  }
}
