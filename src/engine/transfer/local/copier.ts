import { failedWith, tolerating } from '../../storage/error.ts';
import type { File } from '../../storage/storage.ts';
import type { Context } from '../context.ts';
import type { FileList } from '../file-list.ts';
import { ItemReport } from '../item-report.ts';
import type { Destination } from '../receiver/destination.ts';
import type { Item, Result, Settle, Supplier } from '../receiver/item.ts';
import { COPY_BUFFER_BYTES, copyContent } from '../receiver/write/content-writer.ts';
import { FileUpdate } from '../receiver/write/file-update.ts';
import type { SourceTree } from '../sender/source-tree.ts';
import { SMALL_FILE } from '../sender/source-tree.ts';

/** A supplier that reads each file from the source itself. Where its lists come from is left open. */
export abstract class Copier implements Supplier {
  destination: Destination | undefined;
  abstract readonly exhausted: boolean;
  private readonly report: ItemReport;
  private readonly buffer = Buffer.allocUnsafeSlow(COPY_BUFFER_BYTES);

  constructor(
    private readonly sender: Context,
    private readonly receiver: Context,
    private readonly tree: SourceTree,
    isListComplete: () => boolean,
  ) {
    this.report = new ItemReport(sender, isListComplete, tree.baseOf);
  }

  abstract takeList(): FileList | undefined;

  abstract wait(): Promise<void>;

  announce(item: Item): void {
    this.report.noted(item);
  }

  async fetch(item: Item, settle: Settle): Promise<void> {
    const { destination } = this;
    if (this.receiver.settings.dryRun || !destination) {
      this.report.noted(item);
      return settle('arrived');
    }
    let source: File;
    try {
      source = this.tree.open(item.entry);
    } catch (error) {
      this.tree.openFailed(item.entry, error);
      return settle('failed');
    }
    try {
      settle(await this.copy(item, source, destination));
    } finally {
      this.tree.release(source);
    }
  }

  confirm(item: Item): void {
    const copy = tolerating(() => this.destination?.tree.look(item));
    this.tree.remove(item.entry, copy);
  }

  releaseList(): void {}

  backPressure(): undefined {}

  async endRequests(): Promise<void> {}

  private async copy(item: Item, source: File, destination: Destination): Promise<Result> {
    this.report.starting(item, item.secondTry);
    const update = FileUpdate.begin(destination, item);
    if (!update) return 'failed';
    let interrupted = true;
    try {
      if (!this.copySmall(item, source, update)) await this.copyLarge(item, source, update);
      interrupted = false;
      const size = update.position;
      this.sender.statistics.literalBytes += size;
      const landed = update.commit();
      if (landed !== true && !(await landed)) return 'failed';
      this.report.done(item, size, { dataBytes: size, signatureBytes: 0 });
      return 'arrived';
    } catch (error) {
      if (!failedWith(error)) throw error;
      interrupted = false;
      // A file that shrank as it was read may have settled by the second try.
      if (error.code === 'ENODATA' && !item.secondTry) return 'corrupt';
      this.tree.readFailed(item.entry, error);
      return 'failed';
    } finally {
      if (update.isOpen) await update.abandon(interrupted && update.position > 0);
    }
  }

  /** Asks for a byte more than the scan saw, which shows whether the size still holds. */
  private copySmall({ entry }: Item, source: File, update: FileUpdate): boolean {
    if (entry.size >= SMALL_FILE || source.read(this.buffer, 0, entry.size + 1, 0) !== entry.size) return false;
    update.write(this.buffer, entry.size);
    return true;
  }

  private copyLarge(item: Item, source: File, update: FileUpdate): Promise<void> {
    const size = this.tree.sizeOf(source);
    const tools = { pace: this.sender.pace, buffer: this.buffer };
    return copyContent(source, update, size, tools, () => this.report.progress(item, update.position, size));
  }
}
