import type { ByteString } from '../../core/bytes.ts';
import { clock } from '../../core/clock.ts';
import { createHasher, type Hasher } from '../../delta/hashers.ts';
import { type Context, openIo } from '../context.ts';
import { FileHasher } from '../file-hasher.ts';
import { sizeOf } from '../file-list.ts';
import { mayHaveAliases } from '../receiver/aliases.ts';
import { compareThroughCache, compareWithSource } from '../receiver/decide/comparers.ts';
import { expectedFrom } from '../receiver/destination-root.ts';
import { listEntries } from '../receiver/listing.ts';
import { canReceiveIncrementally, Receiver } from '../receiver/receiver.ts';
import { Scanner, type Selection } from '../sender/scan/scanner.ts';
import { Copier } from './copier.ts';
import { UnchangedFinder } from './unchanged.ts';

export interface LocalCopy {
  readonly selection: Selection;
  readonly sender: Context;
  readonly receiver: Context;
  /** Undefined to list the sources. */
  readonly destination: ByteString | undefined;
}

/** Copies whole files within one machine: the same scan and the same receiver as a remote transfer, with no wire. */
export async function copyLocally({ destination, selection, ...ends }: LocalCopy): Promise<void> {
  // Each job both reads and writes, so what either side's calls need holds for both.
  const io = openIo(ends.receiver.settings, [ends.receiver.paths, ends.sender.paths], { peers: 0 });
  const [sender, receiver] = [ends.sender.with({ io }), ends.receiver.with({ io })];
  const { settings, emit, statistics } = sender;
  const { protocol } = settings;
  const incremental = settings.recursive && settings.incrementalRecursion && canReceiveIncrementally(receiver.settings);

  // Where names may be aliases, a file that is up to date now need not be when its turn comes.
  const comparesAhead =
    incremental &&
    destination !== undefined &&
    !io.hasStore &&
    !mayHaveAliases(receiver, receiver.paths.real(destination));
  const finder = comparesAhead ? UnchangedFinder.open(sender, receiver, destination) : undefined;

  // What the scan reports comes after the output of the jobs that were started before it.
  let emitInTurn = emit;
  const config = { ...selection, incremental, local: true };
  const scanning = sender.with({ emit: (event) => emitInTurn(event) });
  const scanner = new Scanner(scanning, { ...config, compare: finder?.compare });
  const supplier = new Copier(sender, scanner);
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
    emit({ type: 'list-end', side: 'sender', incremental, entries: supplier.ready[0] ? sizeOf(supplier.ready[0]) : 0 });
    if (destination === undefined || settings.listOnly)
      return await listEntries(receiver, supplier, selection.rules, incremental);

    const { sums } = sender;
    const algorithm = settings.checksumChoice?.list ?? 'xxh128';
    hasher = sums && (await createHasher(algorithm));
    const compare =
      sums && hasher
        ? compareThroughCache(receiver, scanner.tree, new FileHasher(hasher, algorithm, sender), sums)
        : compareWithSource(receiver, scanner.tree);
    const sending = { protocol, expected, senderNames: sender.storage.accounts, compare };
    const receiving = await Receiver.open(receiver, supplier, { ...config, ...sending, path: destination });
    supplier.destination = receiving.destination;
    emitInTurn = sender.inTurn(receiving.turn).emit;
    receiver.notice('delta-disabled', '');
    await receiving.run().catch((failure) => receiving.giveUp(failure));
    await scanner.tree.finishRemovals();
    sender.notice('delta-totals', '', `matches=0 data=${statistics.literalBytes}`);
  } finally {
    statistics.bytesSent = statistics.literalBytes;
    supplier.destination?.close();
    await scanner.close();
    finder?.close();
    hasher?.dispose?.();
  }
}
