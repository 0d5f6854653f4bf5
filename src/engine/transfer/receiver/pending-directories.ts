import type { ByteString } from '../../core/bytes.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import { failedWith, tolerating } from '../../storage/error.ts';
import type { Destination } from './destination.ts';
import type { Folder } from './item.ts';
import type { Subject } from './write/attributes.ts';

/**
 * The directories that entries may still land in. Writing in a directory changes its time, so each is finished only
 * when the last hold on it is released, after everything below it.
 */
export class Folders {
  readonly top: Folder;
  private readonly open = new Map<ByteString, Folder>();
  private readonly postponed: Folder[] = [];

  /** With `postponing`, nothing is finished before `finishAll`: files are still to be deleted or renamed. */
  constructor(
    private readonly destination: Destination,
    private readonly postponing: boolean,
  ) {
    const { root, created } = destination.target;
    this.top = this.add('', undefined, !root ? 'imagined' : created ? 'fresh' : 'existing');
  }

  /** The new folder starts with one hold. */
  add(path: ByteString, parent: Folder | undefined, state: Folder['state']): Folder {
    const folder: Folder = { path, parent, state, item: undefined, closingMode: undefined, holds: 1 };
    if (parent) parent.holds++;
    this.open.set(path, folder);
    return folder;
  }

  /** A directory that the sender never listed is implied by what it holds. */
  get(path: ByteString): Folder {
    return this.open.get(path) ?? this.imply(path);
  }

  /** For --no-implied-dirs: takes whatever directory is there, even through a symlink, or makes a plain one. */
  imply(path: ByteString): Folder {
    const [parentPath, name] = splitPath(path);
    const parent = this.get(parentPath);
    this.destination.tree.accept(path);
    return this.add(path, parent, parent.state === 'skipped' ? 'skipped' : this.findOrMake(parent, name));
  }

  release(first: Folder): void {
    for (let folder: Folder | undefined = first; folder && --folder.holds === 0; folder = folder.parent) {
      this.open.delete(folder.path);
      if (this.postponing) this.postponed.push(folder);
      else this.finish(folder);
    }
  }

  async finishAll(): Promise<void> {
    const { pace } = this.destination.context;
    for (const folder of [...this.postponed, ...[...this.open.values()].reverse()]) {
      if (pace.due) await pace.rest();
      this.finish(folder);
    }
  }

  private findOrMake(parent: Folder, name: ByteString): Folder['state'] {
    const { context, tree } = this.destination;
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

  private finish({ item, state, closingMode }: Folder): void {
    const { context, tree, attributes } = this.destination;
    if (!item || context.settings.dryRun) return;
    try {
      const subject: Subject = { inode: tree.inode(item), shown: () => tree.quoteItem(item) };
      attributes.applyTimes(item.entry, subject, state === 'fresh' ? undefined : tree.look(item));
      if (closingMode !== undefined) attributes.applyMode(subject, closingMode);
    } catch (error) {
      if (!failedWith(error, 'ENOENT')) context.fail(`failed to set times on ${tree.quoteItem(item)}`, error);
    }
  }
}
