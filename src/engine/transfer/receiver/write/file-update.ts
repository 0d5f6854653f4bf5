import { Exit } from '../../../core/errors.ts';
import { isDevice, isRegular } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { failedWith, tolerating } from '../../../storage/error.ts';
import { readRange } from '../../../storage/read-range.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { File } from '../../../storage/storage.ts';
import { Basis } from '../../../wire/items.ts';
import { finalMode } from '../decide/decide.ts';
import type { Destination } from '../destination.ts';
import type { Item } from '../item.ts';
import type { AttributeTarget } from './attributes.ts';
import { type ContentSink, ContentWriter, copyContentNow } from './content-writer.ts';
import type { Staged } from './staging.ts';

export type UpdateParts = Pick<
  Destination,
  'context' | 'tree' | 'staging' | 'attributes' | 'replacer' | 'partials' | 'mover'
>;

/**
 * The one way that file content lands. It is written to a temporary file, which takes its attributes and is then
 * renamed over the target, so the target is always wholly old or wholly new. --inplace alone writes the target itself.
 * A write that fails ends the transfer. Finish with `commit` or `abandon`.
 */
export class FileUpdate implements ContentSink {
  private writer: ContentWriter | undefined;
  private staged: Staged | undefined;
  /** Under --defer-write: the target, for as long as the new content is the same as its own. */
  private unchanged: { readonly file: File; position: number } | undefined;

  private constructor(
    private readonly parts: UpdateParts,
    private readonly item: Item,
  ) {}

  /** Undefined, once reported, when there is nowhere to write. */
  static begin(parts: UpdateParts, item: Item): FileUpdate | undefined {
    const { context, tree } = parts;
    const { inplace, deferWrite } = context.settings;
    const update = new FileUpdate(parts, item);
    try {
      if (inplace) update.openTarget();
      else if (!deferWrite || !update.openUnchanged()) update.openTemporary();
      return update;
    } catch (error) {
      const failure = `${inplace ? 'open' : 'mkstemp'} ${tree.quoteItem(item)} failed`;
      if (failedWith(error, 'ENOSPC', 'EDQUOT')) throw context.fatal(Exit.fileIo, failure, error);
      context.fail(failure, error);
      return undefined;
    }
  }

  get position(): number {
    return (this.unchanged ?? this.writer)?.position ?? 0;
  }

  get temporary(): (Location & { readonly file: File }) | undefined {
    return this.staged && { ...this.locate(this.staged), file: this.staged.file };
  }

  /** Whether there is anything left for `abandon` to do. */
  get isOpen(): boolean {
    return (this.staged ?? this.writer ?? this.unchanged) !== undefined;
  }

  write(buffer: Buffer, length: number): void {
    try {
      if (!this.staysUnchanged(buffer, length)) this.diverge().write(buffer, length);
    } catch (error) {
      throw this.writeFailed(error);
    }
  }

  share(source: File, length: number): number {
    return this.writer?.share(source, length) ?? 0;
  }

  /** Passes over content that an update in place already has. */
  skip(length: number): void {
    if (this.writer) this.writer.position += length;
  }

  /** Returns whether the file is in place, or is waiting for --delay-updates to put it there. */
  commit(): boolean | Promise<boolean> {
    const { parts, item } = this;
    if (this.unchanged && this.unchanged.position === item.existing?.size) this.finishUnchanged(this.unchanged.file);
    else this.finish(true);
    const { staged } = this;
    if (!staged) return this.landed(false);
    const isDelayed = parts.context.settings.delayUpdates;
    const moved = isDelayed ? this.park(staged) : parts.replacer.replace(item, () => this.locate(staged));
    if (typeof moved === 'boolean') return moved && this.landed(isDelayed);
    return moved.then((isMoved) => isMoved && this.landed(isDelayed));
  }

  /**
   * Removes the temporary file, unless `worthKeeping` and --partial asks to keep it. Does nothing after a commit.
   * Never throws: it runs while another failure is on its way up.
   */
  async abandon(worthKeeping: boolean): Promise<void> {
    const { parts, staged } = this;
    const { partial, partialDir } = parts.context.settings;
    try {
      if (staged && this.writer && worthKeeping && (partial || partialDir !== undefined)) {
        this.finish(false);
        await (parts.partials ? this.park(staged) : parts.replacer.replace(this.item, () => this.locate(staged)));
      }
    } catch {
      // What could not be kept is removed below.
    }
    for (const holder of [this.unchanged, this.writer]) tolerating(() => holder?.file.close());
    if (staged) tolerating(() => this.locate(staged).directory.removeFile(staged.name));
    this.staged = this.unchanged = this.writer = undefined;
  }

  private landed(isParked: boolean): true {
    const { item } = this;
    this.staged = undefined;
    item.parked = isParked;
    if (!isParked && item.basis === Basis.partial) this.parts.partials?.discard(item);
    return true;
  }

  private openTemporary(): ContentWriter {
    this.staged = this.parts.staging.create(this.item);
    return this.startWriting(this.staged.file, 0);
  }

  private openTarget(): void {
    const { item } = this;
    const directory = this.parts.tree.directory(item.parent.path);
    const current = directory.stat(item.name);
    if (!current) {
      const mode = this.parts.context.settings.perms ? 0o600 : item.entry.mode & 0o777;
      this.startWriting(directory.createFile(item.name, mode), 0);
      return;
    }
    const open = () => directory.openFile(item.name, { write: true, wait: isDevice(current.mode) });
    let file = tolerating(open, 'EACCES');
    if (!file) {
      directory.inode(item.name).setMode(current.mode | 0o600);
      file = open();
      file.setMode(current.mode);
    }
    this.startWriting(file, isRegular(current.mode) ? current.size : Number.POSITIVE_INFINITY);
  }

  private openUnchanged(): boolean {
    const { existing, parent, name } = this.item;
    if (!existing || !isRegular(existing.mode)) return false;
    const file = tolerating(() => this.parts.tree.directory(parent.path).openFile(name));
    this.unchanged = file && { file, position: 0 };
    return file !== undefined;
  }

  private startWriting(file: File, oldSize: number): ContentWriter {
    const { context, tree } = this.parts;
    const { size } = this.item.entry;
    const reserving = context.settings.preallocate && size > oldSize;
    try {
      if (reserving) file.preallocate(size);
    } catch (error) {
      context.warn(`do_fallocate ${tree.quoteItem(this.item)}`, error);
    }
    // Holes can be punched only within a file's size.
    if (reserving && context.settings.sparse) tolerating(() => file.truncate(size));
    this.writer = new ContentWriter(file, context.settings.sparse, reserving ? size : oldSize);
    return this.writer;
  }

  private staysUnchanged(buffer: Buffer, length: number): boolean {
    const { unchanged } = this;
    if (!unchanged) return false;
    const old = Buffer.allocUnsafe(length);
    if (readRange(unchanged.file, old, length, unchanged.position) !== length || old.compare(buffer, 0, length) !== 0)
      return false;
    unchanged.position += length;
    return true;
  }

  /** The writer, which under --defer-write starts out with the part that was the same. */
  private diverge(): ContentWriter {
    const { unchanged } = this;
    if (!unchanged) return this.writer as ContentWriter;
    const writer = this.openTemporary();
    copyContentNow(unchanged.file, writer, unchanged.position);
    unchanged.file.close();
    this.unchanged = undefined;
    return writer;
  }

  private finishUnchanged(file: File): void {
    this.applyAttributes(file, true);
    file.close();
    this.unchanged = undefined;
  }

  private finish(complete: boolean): void {
    const { settings } = this.parts.context;
    try {
      const { file, position } = this.diverge();
      if (this.staged || isRegular(file.stat().mode)) {
        if (settings.inplace || settings.sparse || settings.preallocate) file.truncate(position);
        this.applyAttributes(file, complete);
      }
      // Only pages that are on the disk can be dropped.
      if (settings.fsync || !settings.cache) file.sync();
      if (!settings.cache) file.dropCache();
      this.writer = undefined;
      file.close();
    } catch (error) {
      throw this.writeFailed(error);
    }
  }

  private applyAttributes(file: File, complete: boolean): void {
    const { attributes, context, tree } = this.parts;
    const { item } = this;
    const subject: AttributeTarget = { inode: file, shown: () => tree.quoteItem(item) };
    const mode = finalMode(item.entry, item.existing, context.settings);
    attributes.applyAccess(item.entry, subject, this.staged?.ownership ?? file.stat(), mode);
    if (complete) attributes.applyTimes(item.entry, subject);
    // A part with today's date would pass for the newer file under --update.
    else file.setTimes({ seconds: 0, nanos: 0 }, undefined);
  }

  private locate({ name }: Staged): Location {
    return { directory: this.parts.staging.directoryFor(this.item), name };
  }

  /** Moves the temporary file to the partial directory. */
  private async park(staged: Staged): Promise<boolean> {
    const { context, partials, mover } = this.parts;
    const { parent, name } = this.item;
    let directory: Location['directory'] | undefined;
    try {
      directory = partials?.open(this.item, true);
      if (partials && directory) await mover.move(this.locate(staged), { directory, name: partials.nameOf(this.item) });
      return true;
    } catch (error) {
      context.fail(`Unable to create partial-dir for ${joinPath(parent.path, name)}`, error);
      return false;
    } finally {
      directory?.close();
    }
  }

  private writeFailed(cause: unknown): Error {
    const { context, tree } = this.parts;
    return context.fatal(Exit.fileIo, `write failed on ${tree.quoteItem(this.item)}`, cause);
  }
}
