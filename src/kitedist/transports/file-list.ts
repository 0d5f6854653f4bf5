import type { ByteString } from '../../engine/core/bytes.ts';
import { createEntry, type Entry, pathOf, Role } from '../../engine/core/entry.ts';
import { isRegular } from '../../engine/core/mode.ts';
import { splitPath } from '../../engine/core/path.ts';
import { createHasher } from '../../engine/delta/hashers.ts';
import { tolerating } from '../../engine/storage/error.ts';
import type { File } from '../../engine/storage/storage.ts';
import type { Channel } from '../../engine/transfer/connection/channel.ts';
import type { Context } from '../../engine/transfer/context.ts';
import { FileHasher } from '../../engine/transfer/file-hasher.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import type { ListSource } from '../../engine/transfer/sender/scan/scanner.ts';
import { SourceTree } from '../../engine/transfer/sender/source-tree.ts';
import type { Inventory, Stock } from '../source-list.ts';

/** The sums of each inventory, by algorithm: hosts may agree on different ones, but none is computed twice. */
const summed = new WeakMap<Inventory, Map<string, Promise<Entry[]>>>();

/** Opens each entry as the source that it was scanned from. */
class InventoryTree extends SourceTree {
  constructor(
    context: Context,
    private readonly inventory: Inventory,
  ) {
    super(context);
  }

  override open(entry: Entry): File {
    return this.inventory.open(this.inventory.byPath.get(pathOf(entry)) as Stock);
  }

  override quote(_: number, path: ByteString): ByteString {
    return this.inventory.localOf(path);
  }
}

const copyOf = (entry: Entry, changes: Partial<Entry>): Entry =>
  Object.assign(createEntry(entry.parent, entry.name, entry), { role: entry.role, extras: entry.extras }, changes);

/** A file list for the engine, with no scan: the whole inventory, or the `chosen` under directories that are only implied. */
export async function listOf(channel: Channel, inventory: Inventory, chosen?: ReadonlySet<Stock>): Promise<ListSource> {
  const { context } = channel;
  const all = [...inventory.byPath.values()];
  let entries = context.settings.checksum ? await withSums(channel, inventory) : all.map(({ entry }) => entry);
  if (chosen) {
    const above = new Set<ByteString>();
    for (const { path } of chosen) {
      for (let parent = splitPath(path)[0]; parent !== '' && !above.has(parent); parent = splitPath(parent)[0])
        above.add(parent);
    }
    const role = (stock: Stock) => (chosen.has(stock) ? 0 : Role.implied);
    entries = all
      .filter((stock) => chosen.has(stock) || above.has(stock.path))
      .map((stock) => copyOf(stock.entry, { role: role(stock) }));
    // An old peer cannot be told that a directory is only implied.
    if (channel.protocol < 30) entries = entries.filter((entry) => entry.role !== Role.implied);
  }
  const source = {
    tree: new InventoryTree(context, inventory),
    finished: false,
    async next() {
      source.finished = true;
      return { start: 0, before: 0, entries, directory: undefined, directoryNumber: -1 };
    },
  };
  return source;
}

function withSums({ agreement, context }: Channel, inventory: Inventory): Promise<Entry[]> {
  const byAlgorithm = summed.get(inventory) ?? new Map<string, Promise<Entry[]>>();
  const { name } = agreement.checksums;
  const entries = byAlgorithm.get(name) ?? sumAll(name, inventory, context);
  summed.set(inventory, byAlgorithm.set(name, entries));
  return entries;
}

/** It has a hasher and a pace of its own, since the host that asked first may fail before it ends. */
async function sumAll(algorithm: string, inventory: Inventory, context: Context): Promise<Entry[]> {
  const pace = new Pace(context.pace.signal);
  const hasher = await createHasher(algorithm);
  const files = new FileHasher(hasher, algorithm, { pace, settings: context.settings, sums: undefined });
  const entries: Entry[] = [];
  for (const stock of inventory.byPath.values()) {
    if (pace.due) await pace.rest();
    const { entry } = stock;
    const checksum = isRegular(entry.mode)
      ? await tolerating(() => files.sum(() => inventory.open(stock), entry.size))
      : undefined;
    entries.push(checksum ? copyOf(entry, { extras: { ...entry.extras, checksum } }) : entry);
  }
  hasher.dispose?.();
  return entries;
}
