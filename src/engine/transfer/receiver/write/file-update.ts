import { holdsAt } from '../../../core/bytes.ts';
import { Exit } from '../../../core/errors.ts';
import { isDevice, isRegular } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { bestEffort, bestEffortSoon, eventuallyTolerating, failedWith } from '../../../storage/error.ts';
import { readRange } from '../../../storage/files/read-range.ts';
import { patiently } from '../../../storage/pending.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { File } from '../../../storage/storage.ts';
import { Basis } from '../../../wire/items.ts';
import type { Shared } from '../../context.ts';
import { finalMode } from '../decide/decide.ts';
import type { Destination } from '../destination.ts';
import type { Item } from '../item.ts';
import type { Ownership } from './attributes.ts';
import { type ContentSink, ContentWriter, copyContentNow } from './content-writer.ts';
import { HeldContent } from './held-content.ts';
import type { Staged } from './staging.ts';
import { landWhole } from './whole-file.ts';

export type UpdateParts = Pick<
  Destination,
  'context' | 'tree' | 'staging' | 'attributes' | 'replacer' | 'partials' | 'mover'
>;

/** Whether a file goes straight to a store. It must be written in order, and land as soon as it is whole. */
export function isStreamed({ storage, settings }: Pick<Shared, 'storage' | 'settings'>, size: number): boolean {
  return storage.store?.streams(size) === true && !(settings.inplace || settings.deferWrite || settings.delayUpdates);
}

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
  /** A store takes the content as it is written, and has been given the attributes beforehand. */
  private isStreamed = false;
  /** Until `open`. */
  held: HeldContent | undefined = new HeldContent();

  constructor(
    private readonly parts: UpdateParts,
    private readonly item: Item,
  ) {}

  /** Writes what has been held in memory so far. False, once reported, when there is nowhere to write. */
  async open(): Promise<boolean> {
    const { held, item } = this;
    if (!held) return this.isOpen;
    const { inplace, deferWrite } = item.job.settings;
    this.held = undefined;
    try {
      if (inplace) await this.openTarget();
      else if (!deferWrite || !(await patiently(() => this.openUnchanged()))) {
        this.staged = await this.parts.staging.create(item);
        if (isStreamed(item.job, item.entry.size)) await this.startStreaming(this.staged);
        this.startWriting(this.staged.file, 0);
      }
    } catch (error) {
      const failure = `${inplace ? 'open' : 'mkstemp'} ${this.parts.tree.quoteItem(item)} failed`;
      if (failedWith(error, 'ENOSPC', 'EDQUOT')) throw item.job.fatal(Exit.fileIo, failure, error);
      item.job.fail(failure, error);
      return false;
    }
    for (const piece of held.pieces) {
      if (typeof piece === 'number') this.skip(piece);
      else await this.put(piece, piece.length);
    }
    return true;
  }

  get position(): number {
    return (this.unchanged ?? this.writer)?.position ?? 0;
  }

  get temporary(): (Location & { readonly file: File }) | undefined {
    return this.staged && { ...this.locate(this.staged), file: this.staged.file };
  }

  /** Whether there is anything on the disk for `abandon` to deal with. */
  get isOpen(): boolean {
    return (this.staged ?? this.writer ?? this.unchanged) !== undefined;
  }

  /** Of the file that is being written. */
  get device(): number {
    return bestEffort(() => this.writer?.file.stat().device) ?? 0;
  }

  /** Gives a promise while a store has no room for more. */
  backPressure(): Promise<void> | undefined {
    return this.writer?.file.ready?.();
  }

  /** For a stream, whose decoder cannot wait. The `isLast` piece is only borrowed. */
  write(buffer: Buffer, length: number, isLast = false): void {
    this.held?.add(buffer, length, isLast);
    try {
      if (this.isOpen && !this.staysUnchanged(buffer, length)) this.diverge().write(buffer, length);
    } catch (error) {
      throw this.writeFailed(error);
    }
  }

  async put(buffer: Buffer, length: number): Promise<void> {
    try {
      if (!this.staysUnchanged(buffer, length)) await this.diverge().put(buffer, length);
    } catch (error) {
      throw this.writeFailed(error);
    }
  }

  async share(source: File, length: number): Promise<number> {
    try {
      return (await this.writer?.share(source, length)) ?? 0;
    } catch (error) {
      throw this.writeFailed(error);
    }
  }

  /** Passes over content that an update in place already has. */
  skip(length: number): void {
    this.held?.skip(length);
    if (this.writer) this.writer.position += length;
  }

  /** Returns whether the file is in place, or is waiting for --delay-updates to put it there. */
  async commit(): Promise<boolean> {
    const { parts, item } = this;
    const whole = this.held?.whole;
    if (whole && (await landWhole(parts, item, whole, whole.length))) {
      this.held = undefined;
      return true;
    }
    if (this.held ? !(await this.open()) : !this.isOpen) return false;
    if (this.unchanged && this.unchanged.position === item.existing?.size)
      await this.finishUnchanged(this.unchanged.file);
    else await this.finish(true);
    const { staged } = this;
    if (!staged) return this.landed(false);
    const isDelayed = parts.context.settings.delayUpdates;
    const isMoved = await (isDelayed ? this.park(staged) : parts.replacer.replace(item, () => this.locate(staged)));
    return isMoved && this.landed(isDelayed);
  }

  /**
   * Removes the temporary file, unless `worthKeeping` and --partial asks to keep it. Does nothing after a commit.
   * Never throws: it runs while another failure is on its way up.
   */
  async abandon(worthKeeping: boolean): Promise<void> {
    const { parts } = this;
    const { partial, partialDir, inplace } = parts.context.settings;
    const isKept = worthKeeping && (partial || partialDir !== undefined);
    try {
      if (this.held?.bytes && (isKept || inplace)) await this.open();
      const { staged } = this;
      if (this.isStreamed && isKept)
        this.item.job.warn(`the destination cannot keep a part of ${parts.tree.quoteItem(this.item)}`);
      else if (staged && this.writer && isKept) {
        await this.finish(false);
        await (parts.partials ? this.park(staged) : parts.replacer.replace(this.item, () => this.locate(staged)));
      }
    } catch {
      // What could not be kept is removed below.
    }
    const { staged } = this;
    for (const holder of [this.unchanged, this.writer]) bestEffort(() => holder?.file.close());
    this.staged = this.unchanged = this.writer = this.held = undefined;
    if (staged) await bestEffortSoon(() => parts.context.io.removeFile(this.locate(staged).directory, staged.name));
  }

  private async landed(isParked: boolean): Promise<true> {
    const { item } = this;
    this.staged = undefined;
    item.parked = isParked;
    if (!isParked && item.basis === Basis.partial) await this.parts.partials?.discard(item);
    return true;
  }

  private async openTarget(): Promise<void> {
    const { io, settings } = this.parts.context;
    const { name, entry, parent } = this.item;
    const directory = () => this.parts.tree.directory(parent.path);
    const current = await io.look(directory(), name);
    if (!current)
      return void this.startWriting(
        await io.createFile(directory(), name, settings.perms ? 0o600 : entry.mode & 0o777),
        0,
      );
    const open = () => io.openFile(directory(), name, { write: true, wait: isDevice(current.mode) });
    let file = await eventuallyTolerating(open, 'EACCES');
    if (!file) {
      await io.setMode(directory().inode(name), current.mode | 0o600);
      file = await open();
      await io.setMode(file, current.mode);
    }
    this.startWriting(file, isRegular(current.mode) ? current.size : Number.POSITIVE_INFINITY);
  }

  private openUnchanged(): boolean {
    const { existing, parent, name } = this.item;
    if (!existing || !isRegular(existing.mode)) return false;
    const file = bestEffort(() => this.parts.tree.directory(parent.path).openFile(name));
    this.unchanged = file && { file, position: 0 };
    return file !== undefined;
  }

  private async startStreaming(staged: Staged): Promise<void> {
    const { parts, item } = this;
    await this.applyAccess(staged.file, staged.ownership ?? (await parts.staging.learnOwnership(item, staged)));
    await this.applyTimes(true);
    staged.file.streamTo?.(parts.tree.locate(item), item.entry.size);
    this.isStreamed = true;
  }

  private startWriting(file: File, oldSize: number): ContentWriter {
    const { context, tree } = this.parts;
    const { size } = this.item.entry;
    const reserving = context.settings.preallocate && size > oldSize;
    try {
      if (reserving) file.preallocate(size);
    } catch (error) {
      this.item.job.warn(`do_fallocate ${tree.quoteItem(this.item)}`, error);
    }
    // Holes can be punched only within a file's size.
    if (reserving && context.settings.sparse) bestEffort(() => file.truncate(size));
    const sparse = context.settings.sparse && !this.isStreamed;
    // A store takes a file whole, and a device's size is not known.
    const updated = context.storage.store || !Number.isFinite(oldSize) ? 0 : oldSize;
    this.writer = new ContentWriter(file, { sparse, allocated: reserving ? size : oldSize, updated }, context.io);
    return this.writer;
  }

  private staysUnchanged(buffer: Buffer, length: number): boolean {
    const { unchanged } = this;
    if (!unchanged) return false;
    const old = Buffer.allocUnsafe(length);
    if (readRange(unchanged.file, old, length, unchanged.position) !== length || !holdsAt(buffer, 0, old, length))
      return false;
    unchanged.position += length;
    return true;
  }

  /** The writer, which under --defer-write starts out with the part that was the same. */
  private diverge(): ContentWriter {
    const { unchanged } = this;
    if (!unchanged) return this.writer as ContentWriter;
    this.staged = this.parts.staging.createNow(this.item);
    const writer = this.startWriting(this.staged.file, 0);
    copyContentNow(unchanged.file, writer, unchanged.position);
    unchanged.file.close();
    this.unchanged = undefined;
    return writer;
  }

  private async finishUnchanged(file: File): Promise<void> {
    await this.applyAccess(file, file.stat());
    file.close();
    this.unchanged = undefined;
    await this.applyTimes(true);
  }

  private async finish(complete: boolean): Promise<void> {
    const { settings, io, storage } = this.parts.context;
    try {
      const { file, position } = this.diverge();
      const { staged } = this;
      const needsSize = settings.inplace || settings.sparse || settings.preallocate;
      const takesAttributes = staged ? !this.isStreamed : isRegular((await io.stat(file)).mode);
      if (takesAttributes) {
        if (needsSize) await io.truncate(file, position);
        const current =
          staged?.ownership ?? (await (staged ? this.parts.staging.learnOwnership(this.item, staged) : io.stat(file)));
        await this.applyAccess(file, current);
      }
      // Only pages that are on the disk can be dropped. A store is given a file when that is renamed, or else here.
      if (storage.store ? !staged : settings.fsync || !settings.cache) await io.sync(file);
      if (!settings.cache) file.dropCache();
      this.writer = undefined;
      await io.close(file);
      if (takesAttributes) await this.applyTimes(complete);
    } catch (error) {
      throw this.writeFailed(error);
    }
  }

  private applyAccess(file: File, current: Ownership): Promise<void> | undefined {
    const { attributes, context, tree } = this.parts;
    const { item } = this;
    const target = { inode: () => file, shown: () => tree.quoteItem(item) };
    return attributes.applyAccess(item, target, current, finalMode(item.entry, item.existing, context.settings));
  }

  /** Once the file is closed: a network file system may write only then, which would change its time again. */
  private async applyTimes(complete: boolean): Promise<void> {
    const { attributes, tree } = this.parts;
    const { item, staged } = this;
    const inode = () => (staged ? this.locate(staged).directory.inode(staged.name) : tree.inode(item));
    const target = { inode, shown: () => tree.quoteItem(item) };
    if (complete) await attributes.applyTimes(item, target);
    // A part with today's date would pass for the newer file under --update.
    else await item.job.io.setTimes(inode(), { seconds: 0, nanos: 0 }, undefined);
  }

  private locate({ name }: Staged): Location {
    return { directory: this.parts.staging.directoryFor(this.item), name };
  }

  /** Moves the temporary file to the partial directory. */
  private async park(staged: Staged): Promise<boolean> {
    const { partials, mover } = this.parts;
    const { parent, name, job } = this.item;
    try {
      await partials?.admit(this.item, (place) =>
        mover.move(
          () => this.locate(staged),
          () => place,
        ),
      );
      return true;
    } catch (error) {
      job.fail(`Unable to create partial-dir for ${joinPath(parent.path, name)}`, error);
      return false;
    }
  }

  private writeFailed(cause: unknown): Error {
    const { context, tree } = this.parts;
    return context.fatal(Exit.fileIo, `write failed on ${tree.quoteItem(this.item)}`, cause);
  }
}
