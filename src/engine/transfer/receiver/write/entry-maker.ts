import type { ByteString } from '../../../core/bytes.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { failedWith } from '../../../storage/error.ts';
import type { Eventually } from '../../../storage/io.ts';
import { changing } from '../../../storage/pending.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { File } from '../../../storage/storage.ts';
import { finalMode } from '../decide/decide.ts';
import type { Item } from '../item.ts';
import { copyContent } from './content-writer.ts';
import { FileUpdate, type UpdateParts } from './file-update.ts';
import { replaceAtomicallySoon } from './temporary.ts';

/** How a hard link is refused: by the file system, to this user, or for a file that is gone or has enough. */
const NO_LINK = ['EXDEV', 'ENOTSUP', 'ENOSYS', 'EINVAL', 'EPERM', 'EACCES', 'ENOENT', 'EMLINK'] as const;

/** Makes what needs no data from the sender. Each method returns whether it worked, and in a dry run only pretends. */
export class EntryMaker {
  constructor(private readonly parts: UpdateParts) {}

  /** A symlink, device, FIFO or socket, with its attributes. */
  async node(item: Item): Promise<boolean> {
    const { context, tree } = this.parts;
    const { entry } = item;
    const target = entry.extras?.target ?? '';
    const isLink = isSymlink(entry.mode);
    const mode = finalMode(entry, item.existing, context.settings);
    try {
      const made = await this.place(item, ({ directory, name }) => {
        if (isLink) return context.io.makeSymlink(directory, name, target);
        const birthMode = mode === undefined ? entry.mode & ~0o7000 : mode & ~0o7777;
        return changing(() => directory.makeNode(name, birthMode, entry.major, entry.minor));
      });
      if (!made || context.isDryRun) return made;
      await this.parts.attributes.applyToItem(item, await tree.look(item), mode, true);
      return true;
    } catch (error) {
      const shown = tree.quoteItem(item);
      item.job.fail(isLink ? `symlink ${shown} -> "${target}" failed` : `mknod ${shown} failed`, error);
      return false;
    }
  }

  /** `describeSource` names the other file should it fail; without it, a link that cannot be had is no failure. */
  async hardLink(item: Item, locateSource: () => Location, describeSource?: ByteString): Promise<boolean> {
    const { context, tree } = this.parts;
    try {
      return await this.place(item, ({ directory, name }) => {
        const source = locateSource();
        return context.io.makeHardLink(directory, name, source.directory, source.name);
      });
    } catch (error) {
      if (describeSource !== undefined)
        item.job.fail(`link ${tree.quoteItem(item)} => ${describeSource} failed`, error);
      else if (!failedWith(error, ...NO_LINK)) item.job.fail(`link ${tree.quoteItem(item)} failed`, error);
      return false;
    }
  }

  /** A regular file, from an identical one on this side. Closes `source`. */
  async copy(item: Item, source: File): Promise<boolean> {
    const { context } = this.parts;
    const update = new FileUpdate(this.parts, item);
    try {
      if (context.isDryRun) return true;
      if (!(await update.open())) return false;
      await copyContent(context, source, update, item.entry.size);
      return await update.commit();
    } catch (error) {
      item.job.warn(`copy_file ${joinPath(item.parent.path, item.name)}`, error);
      return false;
    } finally {
      source.close();
      await update.abandon(false);
    }
  }

  private async place(item: Item, make: (place: Location) => Eventually<void>): Promise<boolean> {
    const { parts } = this;
    const { existing, job } = item;
    const isDir = existing !== undefined && isDirectory(existing.mode);
    if (isDir && !(await parts.replacer.makeWay(item, existing))) return false;
    if (parts.context.isDryRun) return true;
    if (existing && !isDir && !(await parts.replacer.backUp(item))) return false;
    const locate = () => parts.tree.locate(item);
    // Before it exists, since another job might follow it at once.
    if (isSymlink(item.entry.mode)) job.paths.noteReceivedLink(locate().directory, item.name);
    await (existing && !isDir ? replaceAtomicallySoon(job.io, locate, make) : make(locate()));
    return true;
  }
}
