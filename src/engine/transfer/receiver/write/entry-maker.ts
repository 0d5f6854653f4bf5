import type { ByteString } from '../../../core/bytes.ts';
import { isDirectory, isSymlink } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { failedWith } from '../../../storage/error.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { Directory, File } from '../../../storage/storage.ts';
import { finalMode } from '../decide/decide.ts';
import type { Item } from '../item.ts';
import { COPY_BUFFER_BYTES, copyContent } from './content-writer.ts';
import { FileUpdate, type UpdateParts } from './file-update.ts';
import { replaceAtomically } from './temporary.ts';

/** Makes what needs no data from the sender. Each method returns whether it worked, and in a dry run only pretends. */
export class EntryMaker {
  private buffer: Buffer | undefined;

  constructor(private readonly parts: UpdateParts) {}

  /** A symlink, device, FIFO or socket, with its attributes. */
  async node(item: Item): Promise<boolean> {
    const { context, tree } = this.parts;
    const { entry } = item;
    const target = entry.extras?.target ?? '';
    const isLink = isSymlink(entry.mode);
    const mode = finalMode(entry, item.existing, context.settings);
    try {
      const made = await this.place(item, (directory, name) => {
        if (isLink) directory.makeSymlink(name, target);
        else
          directory.makeNode(
            name,
            mode === undefined ? entry.mode & ~0o7000 : mode & ~0o7777,
            entry.major,
            entry.minor,
          );
      });
      if (!made || context.settings.dryRun) return made;
      if (isLink) context.paths.noteReceivedLink(tree.directory(item.parent.path), item.name);
      this.parts.attributes.applyToItem(item, tree.look(item), mode, true);
      return true;
    } catch (error) {
      const shown = tree.quoteItem(item);
      context.fail(isLink ? `symlink ${shown} -> "${target}" failed` : `mknod ${shown} failed`, error);
      return false;
    }
  }

  /** `describeSource` names the other file should it fail; without it, a failure is not reported. */
  async hardLink(item: Item, locateSource: () => Location, describeSource?: ByteString): Promise<boolean> {
    const { context, tree } = this.parts;
    try {
      return await this.place(item, (directory, name) => {
        const source = locateSource();
        directory.makeHardLink(name, source.directory, source.name);
        if (isSymlink(item.entry.mode)) context.paths.noteReceivedLink(directory, item.name);
      });
    } catch (error) {
      if (describeSource !== undefined) context.fail(`link ${tree.quoteItem(item)} => ${describeSource} failed`, error);
      else if (!failedWith(error)) throw error;
      return false;
    }
  }

  /** A regular file, from an identical one on this side. Closes `source`. */
  async copy(item: Item, source: File): Promise<boolean> {
    const { context } = this.parts;
    let update: FileUpdate | undefined;
    try {
      if (context.settings.dryRun) return true;
      update = FileUpdate.begin(this.parts, item);
      if (!update) return false;
      this.buffer ??= Buffer.allocUnsafeSlow(COPY_BUFFER_BYTES);
      await copyContent(source, update, item.entry.size, { pace: context.pace, buffer: this.buffer });
      return await update.commit();
    } catch (error) {
      context.warn(`copy_file ${joinPath(item.parent.path, item.name)}`, error);
      return false;
    } finally {
      source.close();
      await update?.abandon(false);
    }
  }

  private async place(item: Item, make: (directory: Directory, name: ByteString) => void): Promise<boolean> {
    const { parts } = this;
    const { existing, name } = item;
    const isDir = existing !== undefined && isDirectory(existing.mode);
    if (isDir && !(await parts.replacer.makeWay(item, existing))) return false;
    if (parts.context.settings.dryRun) return true;
    if (existing && !isDir && !(await parts.replacer.backUp(item))) return false;
    const { directory } = parts.tree.locate(item);
    if (existing && !isDir) replaceAtomically(directory, name, (temporaryName) => make(directory, temporaryName));
    else make(directory, name);
    return true;
  }
}
