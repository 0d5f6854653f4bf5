import type { ByteString } from '../../core/bytes.ts';
import { clock } from '../../core/clock.ts';
import { createHasher, type Hasher } from '../../delta/hashers.ts';
import type { Context } from '../context.ts';
import { FileHasher } from '../file-hasher.ts';
import type { FileList } from '../file-list.ts';
import { compareThroughCache, compareWithSource } from '../receiver/decide/comparers.ts';
import { expectedFrom } from '../receiver/destination-root.ts';
import { listEntries } from '../receiver/listing.ts';
import { canReceiveIncrementally, Receiver } from '../receiver/receiver.ts';
import type { Rules } from '../rules.ts';
import type { SourceArgument } from '../sender/scan/argument.ts';
import { Scanner } from '../sender/scan/scanner.ts';
import { Copier } from './copier.ts';
import { CopyThreadClient } from './copy-thread-client.ts';
import type { EventOrder } from './event-order.ts';

/** The scan stays this many entries ahead, so that an unreadable source is known before anything near it is deleted. */
const LOOKAHEAD = 1000;

export interface LocalCopy {
  readonly sender: Context;
  readonly receiver: Context;
  readonly sources: readonly SourceArgument[];
  /** Undefined to list the sources. */
  readonly destination: ByteString | undefined;
  readonly rules: Rules;
  /** Given if a second thread may share the work. Both contexts must emit through `order`. */
  readonly threading: { readonly order: EventOrder; readonly isForced: boolean } | undefined;
}

/** Copies whole files within one machine: the same scan and the same receiver as a remote transfer, with no wire. */
export async function copyLocally({
  sender,
  receiver,
  sources,
  destination,
  rules,
  threading,
}: LocalCopy): Promise<void> {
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
    const started = clock();
    emit({ type: 'list-start', side: 'sender', incremental });
    await supplier.wait();
    const expected = expectedFrom(supplier.ready);
    statistics.listBuildMilliseconds = Math.ceil(clock() - started);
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
    if (threading && incremental)
      supplier.helper = receiving.helper = await CopyThreadClient.for(
        sender,
        scanner.tree,
        receiving.destination,
        threading,
      );
    receiver.notice('delta-disabled', '');
    await receiving.run();
    sender.notice('delta-totals', '', `matches=0 data=${statistics.literalBytes}`);
  } finally {
    await supplier.helper?.stop();
    statistics.bytesSent = statistics.literalBytes;
    supplier.destination?.close();
    scanner.tree.close();
    hasher?.dispose?.();
  }
}

class LocalSupplier extends Copier {
  readonly ready: FileList[] = [];
  helper: CopyThreadClient | undefined;
  private readyEntries = 0;

  constructor(
    sender: Context,
    receiver: Context,
    private readonly scanner: Scanner,
  ) {
    super(sender, receiver, scanner.tree, () => scanner.finished);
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
    if (this.exhausted) await this.helper?.nextAnswer();
    while (!this.isAhead) {
      const list = await this.scanner.next();
      this.ready.push(list);
      this.readyEntries += list.entries.length + 1;
    }
  }

  private get isAhead(): boolean {
    return this.scanner.finished || this.readyEntries - (this.ready[0]?.entries.length ?? 0) > LOOKAHEAD;
  }
}
