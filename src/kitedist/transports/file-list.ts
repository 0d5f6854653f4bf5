import type { ByteString } from '../../engine/core/bytes.ts';
import { createEntry, type Entry, pathOf, Role } from '../../engine/core/entry.ts';
import { cached } from '../../engine/core/once.ts';
import { createHasher } from '../../engine/delta/hashers.ts';
import type { Plan } from '../../engine/plan/plan.ts';
import { eventuallyTolerating } from '../../engine/storage/error.ts';
import type { Directory, File } from '../../engine/storage/storage.ts';
import type { Channel } from '../../engine/transfer/connection/channel.ts';
import type { Context } from '../../engine/transfer/context.ts';
import { FileHasher } from '../../engine/transfer/file-hasher.ts';
import { Pace } from '../../engine/transfer/pace.ts';
import type { ListSource } from '../../engine/transfer/sender/scan/scanner.ts';
import { SourceTree } from '../../engine/transfer/sender/source-tree.ts';
import { type SourceFile, type SourceList, UNREADABLE } from '../source-list.ts';
import type { Target } from './transport.ts';

/** Each file's entry, with its checksum. */
type Sums = Map<SourceFile, Entry>;

/** The sums of each list of files, by algorithm: hosts may agree on different ones, but none is computed twice. */
const summed = new WeakMap<readonly SourceFile[], Map<string, Promise<Sums>>>();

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

/** A file list for the engine, with no scan: all sources, or a plan's under directories that are only implied. */
export async function listOf(channel: Channel, target: Target, plan?: Plan): Promise<ListSource> {
  const { context } = channel;
  const { list } = target;
  const all = [...list.byPath.values()];
  const sums = context.settings.checksum ? await sumsOf(channel, target) : undefined;
  const entryOf = (source: SourceFile) => sums?.get(source) ?? source.entry;
  let entries = all.map(entryOf);
  if (plan) {
    const role = (source: SourceFile) => (plan.stepFor(source.path) ? 0 : Role.implied);
    entries = all
      .filter(({ path }) => plan.stepFor(path) || (path !== '.' && plan.goesInto(path)))
      .map((source) => copyOf(entryOf(source), { role: role(source) }));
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

function sumsOf({ agreement, context }: Channel, { list, options, doubted }: Target): Promise<Sums> {
  const files = options.has('compare') ? list.files : doubted;
  const { name } = agreement.checksums;
  const byAlgorithm = cached(summed, files, () => new Map());
  return cached(byAlgorithm, name, () => sumAll(name, list, files, context));
}

/** It has a hasher and a pace of its own, since the host that asked first may fail before it ends. */
async function sumAll(algorithm: string, list: SourceList, files: readonly SourceFile[], context: Context) {
  const pace = new Pace(context.pace.signal);
  const hasher = await createHasher(algorithm);
  const fileHasher = new FileHasher(hasher, algorithm, { pace, settings: context.settings, sums: undefined });
  const sums: Sums = new Map();
  for (const source of files) {
    if (pace.due) await pace.rest();
    const { entry } = source;
    const checksum = await eventuallyTolerating(
      () => fileHasher.sum(() => list.open(source), entry.size),
      ...UNREADABLE,
    );
    if (checksum) sums.set(source, copyOf(entry, { extras: { ...entry.extras, checksum } }));
  }
  hasher.dispose?.();
  return sums;
}
