import { type Entry, pathOf } from '../../core/entry.ts';
import { bestEffortSoon, failedWith } from '../../storage/error.ts';
import type { File } from '../../storage/storage.ts';
import { returnBuffer, takeBuffer } from '../buffers.ts';
import type { Context } from '../context.ts';
import { type FileList, sizeOf } from '../file-list.ts';
import { ItemReport } from '../item-report.ts';
import type { Destination } from '../receiver/destination.ts';
import type { Item, Result, Settle, Supplier } from '../receiver/item.ts';
import { copyContent } from '../receiver/write/content-writer.ts';
import { FileUpdate } from '../receiver/write/file-update.ts';
import { landWhole } from '../receiver/write/whole-file.ts';
import type { Scanner } from '../sender/scan/scanner.ts';
import { SMALL_FILE, type SourceTree } from '../sender/source-tree.ts';

/** The scan stays this many entries ahead, so that an unreadable source is known before anything near it is deleted. */
const LOOKAHEAD = 1000;
/** Streaming several files of this size at once would keep a disk's head moving between them. */
const STREAMED_FILE = 1024 * 1024;

/** The supplier of a local copy, which scans and reads the source itself. */
export class Copier implements Supplier {
  destination: Destination | undefined;
  /** Scanned, and not yet taken. */
  readonly ready: FileList[] = [];
  private readyEntries = 0;
  private readonly tree: SourceTree;
  private readonly report: ItemReport;

  constructor(
    private readonly sender: Context,
    private readonly scanner: Scanner,
  ) {
    this.tree = scanner.tree;
    this.report = new ItemReport(sender, () => scanner.finished, this.tree.baseOf);
  }

  get exhausted(): boolean {
    return this.scanner.finished && this.ready.length === 0;
  }

  async takeList(): Promise<FileList | undefined> {
    if (!this.isAhead) await this.wait();
    const list = this.ready.shift();
    if (list) this.readyEntries -= sizeOf(list) + 1;
    return list;
  }

  async wait(): Promise<void> {
    while (!this.isAhead) {
      const list = await this.scanner.next();
      this.ready.push(list);
      this.readyEntries += sizeOf(list) + 1;
    }
  }

  announce(item: Item): void {
    this.report.noted(item);
  }

  async fetch(item: Item, settle: Settle): Promise<void> {
    const { destination, tree } = this;
    const { entry, job } = item;
    if (job.isDryRun || !destination) {
      job.turn.run(() => this.report.noted(item));
      return settle('arrived');
    }
    const buffer = takeBuffer();
    let source: Buffer | File | undefined;
    try {
      if (job.io.isWaiting) await tree.prepare(entry.origin, entry.parent);
      const place = entry.size < SMALL_FILE && this.sender.settings.fast.landWhole && tree.placeOf(entry);
      if (place && (await landWhole(destination, item, buffer, entry.size, place))) {
        job.turn.run(() => this.reportWhole(item));
        return settle('arrived');
      }
      source = (entry.size < SMALL_FILE && (await tree.readSmall(entry, buffer))) || (await this.open(item));
      settle(source ? await this.copy(item, source, destination) : 'failed');
    } finally {
      returnBuffer(buffer);
      if (source && !Buffer.isBuffer(source)) await tree.release(source);
    }
  }

  async canRead(entry: Entry): Promise<boolean> {
    const file = await bestEffortSoon(() => this.tree.openSoon(entry));
    if (file) await this.tree.release(file);
    return file !== undefined;
  }

  confirm(item: Item): void {
    const copy = this.destination?.tree.statNow(item);
    if (copy instanceof Error) item.job.fail(`sender failed to remove ${pathOf(item.entry)}`, copy);
    else this.tree.remove(this.sender.inTurn(item.job.turn), item.entry, copy);
  }

  releaseList(): void {}

  backPressure(): undefined {}

  async endRequests(): Promise<void> {}

  private get isAhead(): boolean {
    const [next] = this.ready;
    return this.scanner.finished || (next !== undefined && this.readyEntries - sizeOf(next) > LOOKAHEAD);
  }

  private reportWhole(item: Item): void {
    this.report.starting(item, item.secondTry);
    this.reportCopied(item, item.entry.size, true);
  }

  private reportCopied(item: Item, size: number, isInPlace: boolean): void {
    this.sender.statistics.literalBytes += size;
    if (isInPlace) this.report.done(item, size, { dataBytes: size, signatureBytes: 0 });
  }

  private async open({ entry, job }: Item): Promise<File | undefined> {
    try {
      return await this.tree.openSoon(entry);
    } catch (error) {
      this.tree.openFailed(this.sender.inTurn(job.turn), entry, error);
      return undefined;
    }
  }

  private async copy(item: Item, source: Buffer | File, destination: Destination): Promise<Result> {
    const { report } = this;
    const { job, secondTry } = item;
    job.turn.run(() => report.starting(item, secondTry));
    const update = new FileUpdate(destination, item);
    if (!(await update.open())) return 'failed';
    let interrupted = true;
    try {
      await (Buffer.isBuffer(source) ? update.put(source, item.entry.size) : this.copyLarge(item, source, update));
      interrupted = false;
      const size = update.position;
      const isInPlace = await update.commit();
      job.turn.run(() => this.reportCopied(item, size, isInPlace));
      return isInPlace ? 'arrived' : 'failed';
    } catch (error) {
      if (!failedWith(error)) throw error;
      interrupted = false;
      // A file that shrank as it was read may have settled by the second try.
      if (error.code === 'ENODATA' && !secondTry) return 'corrupt';
      this.tree.readFailed(this.sender.inTurn(job.turn), item.entry, error);
      return 'failed';
    } finally {
      if (update.isOpen) await update.abandon(interrupted && update.position > 0);
    }
  }

  private async copyLarge(item: Item, source: File, update: FileUpdate): Promise<void> {
    const { job } = item;
    const { io, turn } = job;
    const stat = await io.stat(source);
    const size = this.tree.sizeOf(source, stat);
    const mayCompete = size >= STREAMED_FILE && !turn.isNow && job.settings.jobs === undefined;
    if (mayCompete && (io.spins(stat.device) || io.spins(update.device))) await turn.reached();
    await io.prefetch(source, size);
    await copyContent(job, source, update, size, () => turn.isNow && this.report.progress(item, update.position, size));
  }
}
