import type { ByteString } from '../../engine/core/bytes.ts';
import { createEntry, type Entry, pathOf, Role } from '../../engine/core/entry.ts';
import { isRegular } from '../../engine/core/mode.ts';
import { splitPath } from '../../engine/core/path.ts';
import { createHasher } from '../../engine/delta/hashers.ts';
import { eventuallyTolerating } from '../../engine/storage/error.ts';
import type { Directory, File } from '../../engine/storage/storage.ts';
import type { Channel } from '../../engine/transfer/connection/channel.ts';
import type { Context } from '../../engine/transfer/context.ts';
import { FileHasher } from '../../engine/transfer/file-hasher.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import type { ListSource } from '../../engine/transfer/sender/scan/scanner.ts';
import { SourceTree } from '../../engine/transfer/sender/source-tree.ts';
import type { SourceFile, SourceList } from '../source-list.ts';

/** The sums of each source list, by algorithm: hosts may agree on different ones, but none is computed twice. */
const summed = new WeakMap<SourceList, Map<string, Promise<Entry[]>>>();

/** Opens each entry as the source that it was scanned from. */
class ScannedTree extends SourceTree {
  constructor(
    context: Context,
    private readonly list: SourceList,
  ) {
    super(context);
  }

  override open(entry: Entry): File {
    return this.list.open(this.list.byPath.get(pathOf(entry)) as SourceFile);
  }

  override at<T>(entry: Entry, use: (directory: Directory, name: ByteString) => T): T {
    return this.list.at(this.list.byPath.get(pathOf(entry)) as SourceFile, use);
  }

  override quote(_: number, path: ByteString): ByteString {
    return this.list.localOf(path);
  }
}

const copyOf = (entry: Entry, changes: Partial<Entry>): Entry =>
  Object.assign(createEntry(entry.parent, entry.name, entry), { role: entry.role, extras: entry.extras }, changes);

/** A file list for the engine, with no scan: all sources, or the `chosen` under directories that are only implied. */
export async function listOf(
  channel: Channel,
  list: SourceList,
  chosen?: ReadonlySet<SourceFile>,
): Promise<ListSource> {
  const { context } = channel;
  const all = [...list.byPath.values()];
  let entries = context.settings.checksum ? await withSums(channel, list) : all.map(({ entry }) => entry);
  if (chosen) {
    const above = new Set<ByteString>();
    for (const { path } of chosen) {
      for (let parent = splitPath(path)[0]; parent !== '' && !above.has(parent); parent = splitPath(parent)[0])
        above.add(parent);
    }
    const role = (source: SourceFile) => (chosen.has(source) ? 0 : Role.implied);
    entries = all
      .filter((source) => chosen.has(source) || above.has(source.path))
      .map((source) => copyOf(source.entry, { role: role(source) }));
    // An old peer cannot be told that a directory is only implied.
    if (channel.protocol < 30) entries = entries.filter((entry) => entry.role !== Role.implied);
  }
  const source = {
    tree: new ScannedTree(context, list),
    finished: false,
    async next() {
      source.finished = true;
      return { start: 0, before: 0, entries, directory: undefined, directoryNumber: -1 };
    },
  };
  return source;
}

function withSums({ agreement, context }: Channel, list: SourceList): Promise<Entry[]> {
  const byAlgorithm = summed.get(list) ?? new Map<string, Promise<Entry[]>>();
  const { name } = agreement.checksums;
  const entries = byAlgorithm.get(name) ?? sumAll(name, list, context);
  summed.set(list, byAlgorithm.set(name, entries));
  return entries;
}

/** It has a hasher and a pace of its own, since the host that asked first may fail before it ends. */
async function sumAll(algorithm: string, list: SourceList, context: Context): Promise<Entry[]> {
  const pace = new Pace(context.pace.signal);
  const hasher = await createHasher(algorithm);
  const files = new FileHasher(hasher, algorithm, { pace, settings: context.settings, sums: undefined });
  const entries: Entry[] = [];
  for (const source of list.byPath.values()) {
    if (pace.due) await pace.rest();
    const { entry } = source;
    const checksum = isRegular(entry.mode)
      ? await eventuallyTolerating(() => files.sum(() => list.open(source), entry.size))
      : undefined;
    entries.push(checksum ? copyOf(entry, { extras: { ...entry.extras, checksum } }) : entry);
  }
  hasher.dispose?.();
  return entries;
}
