import type { ByteString } from '../core/bytes.ts';
import { createHasher, type Hasher } from '../delta/hashers.ts';
import { failedWith, tolerating } from '../storage/error.ts';
import type { File } from '../storage/storage.ts';
import { compareThroughCache, compareWithSource } from './comparers.ts';
import type { Context } from './context.ts';
import { COPY_BUFFER_BYTES, copyContent } from './destination/content-writer.ts';
import type { Destination } from './destination/destination.ts';
import type { Item, Result, Settle, Supplier } from './destination/item.ts';
import { listEntries } from './destination/listing.ts';
import { canReceiveIncrementally, Receiver } from './destination/receiver.ts';
import { expectedFrom } from './destination/target.ts';
import { FileUpdate } from './destination/update.ts';
import { FileHasher } from './file-hasher.ts';
import type { FileList } from './file-list.ts';
import { ItemReport } from './item-report.ts';
import type { Rules } from './rules.ts';
import type { SourceArgument } from './source/argument.ts';
import { Scanner } from './source/scanner.ts';
import { SMALL_FILE } from './source/tree.ts';

/** The scan stays this many entries ahead, so that an unreadable source is known before anything near it is deleted. */
const LOOKAHEAD = 1000;

export interface LocalCopy {
  readonly sender: Context;
  readonly receiver: Context;
  readonly sources: readonly SourceArgument[];
  /** Undefined to list the sources. */
  readonly destination: ByteString | undefined;
  readonly rules: Rules;
}

/** Copies whole files within one machine: the same scan and the same receiver as a remote transfer, with no wire. */
export async function copyLocally({ sender, receiver, sources, destination, rules }: LocalCopy): Promise<void> {
  const { settings, emit, statistics } = sender;
  const { protocol } = settings;
  const incremental = settings.recursive && settings.incrementalRecursion && canReceiveIncrementally(receiver.settings);

  const scanner = new Scanner(sender, { sources, rules, incremental, local: true, omitImplied: false });
  const supplier = new LocalSupplier(sender, receiver, scanner);
  let hasher: Hasher | undefined;
  try {
    emit({
      type: 'agreed',
      protocol,
      side: 'sender',
      local: true,
      symlinkTimes: true,
      checksums: { transfer: 'none', list: 'none' },
    });
    const started = performance.now();
    emit({ type: 'list-start', side: 'sender', incremental });
    await supplier.wait();
    const expected = expectedFrom(supplier.ready);
    statistics.listBuildMilliseconds = Math.ceil(performance.now() - started);
    emit({ type: 'list-end', side: 'sender', incremental, entries: supplier.ready[0]?.entries.length ?? 0 });
    if (destination === undefined || settings.listOnly)
      return await listEntries(receiver, supplier, rules, incremental);

    const { sums } = sender;
    const algorithm = settings.checksumChoice?.list ?? 'xxh128';
    hasher = sums && (await createHasher(algorithm));
    const compare =
      sums && hasher
        ? compareThroughCache(scanner.tree, new FileHasher(hasher, algorithm, sender), sums)
        : compareWithSource(scanner.tree, sender.pace);
    const senderNames = sender.storage.accounts;
    const config = { path: destination, expected, rules, compare, protocol, incremental, local: true, senderNames };
    const receiving = new Receiver(receiver, supplier, config);
    supplier.destination = receiving.destination;
    receiver.notice('delta-disabled', '');
    await receiving.run();
    sender.notice('delta-totals', '', `matches=0 data=${statistics.literalBytes}`);
  } finally {
    statistics.bytesSent = statistics.literalBytes;
    supplier.destination?.close();
    scanner.tree.close();
    hasher?.dispose?.();
  }
}

class LocalSupplier implements Supplier {
  readonly ready: FileList[] = [];
  destination: Destination | undefined;
  private readyEntries = 0;
  private readonly report: ItemReport;
  private readonly buffer = Buffer.allocUnsafeSlow(COPY_BUFFER_BYTES);

  constructor(
    private readonly sender: Context,
    private readonly receiver: Context,
    private readonly scanner: Scanner,
  ) {
    this.report = new ItemReport(sender, () => scanner.finished, scanner.tree.baseOf);
  }

  get exhausted(): boolean {
    return this.scanner.finished && this.ready.length === 0;
  }

  takeList(): FileList | undefined {
    const list = this.isAhead ? this.ready.shift() : undefined;
    if (list) this.readyEntries -= list.entries.length + 1;
    return list;
  }

  async wait(): Promise<void> {
    while (!this.isAhead) {
      const list = await this.scanner.next();
      this.ready.push(list);
      this.readyEntries += list.entries.length + 1;
    }
  }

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
      source = this.scanner.tree.open(item.entry);
    } catch (error) {
      this.scanner.tree.openFailed(item.entry, error);
      return settle('failed');
    }
    try {
      settle(await this.copy(item, source, destination));
    } finally {
      this.scanner.tree.release(source);
    }
  }

  confirm(item: Item): void {
    const copy = tolerating(() => this.destination?.tree.look(item));
    this.scanner.tree.remove(item.entry, copy);
  }

  releaseList(): void {}

  backPressure(): undefined {}

  async endRequests(): Promise<void> {}

  private get isAhead(): boolean {
    return this.scanner.finished || this.readyEntries - (this.ready[0]?.entries.length ?? 0) > LOOKAHEAD;
  }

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
      if (!(await update.commit())) return 'failed';
      this.report.done(item, size, { dataBytes: size, signatureBytes: 0 });
      return 'arrived';
    } catch (error) {
      if (!failedWith(error)) throw error;
      interrupted = false;
      // A file that shrank as it was read may have settled by the second try.
      if (error.code === 'ENODATA' && !item.secondTry) return 'corrupt';
      this.scanner.tree.readFailed(item.entry, error);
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
    const size = this.scanner.tree.sizeOf(source);
    const tools = { pace: this.sender.pace, buffer: this.buffer };
    return copyContent(source, update, size, tools, () => this.report.progress(item, update.position, size));
  }
}
