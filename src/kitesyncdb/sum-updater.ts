import { setTimeout } from 'node:timers/promises';
import { ALGORITHMS, type StoredSum } from '../engine/checksum-db/sum-table.ts';
import type { SumTables } from '../engine/checksum-db/sum-tables.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { type Entry, pathOf } from '../engine/core/entry.ts';
import { isRegular } from '../engine/core/mode.ts';
import { cached } from '../engine/core/once.ts';
import { joinPath } from '../engine/core/path.ts';
import { checksumLength, createHasher, type Hasher } from '../engine/delta/hashers.ts';
import { hasSameStamp, settlingTime } from '../engine/storage/stamp.ts';
import type { Stat } from '../engine/storage/storage.ts';
import type { Context } from '../engine/transfer/context.ts';
import { FileHasher } from '../engine/transfer/file-hasher.ts';
import type { Rules } from '../engine/transfer/rules.ts';
import { parseSourceArgument } from '../engine/transfer/sender/scan/argument.ts';
import { Scanner } from '../engine/transfer/sender/scan/scanner.ts';
import type { SourceTree } from '../engine/transfer/sender/source-tree.ts';
import type { KitesyncdbOptions } from './options.ts';

/** A longer wait means a clock that is wrong. */
const MAX_WAIT_MILLISECONDS = 4000;
const DELETIONS_AT_ONCE = 1000;
/** What current peers ask for. It costs little beside MD5, so it is stored whenever a file is read. */
const MODERN = 'xxh128';

export type SumEvent =
  | { readonly type: 'directory'; readonly path: ByteString }
  /** `marks` has two letters for the file's stamp and for each sum, blank where nothing differs. */
  | {
      readonly type: 'file';
      readonly path: ByteString;
      readonly marks: readonly string[];
      readonly sums: readonly ByteString[];
    };

/** kitesyncdb's pass over directories. Trouble with a file goes to the context. */
export class SumUpdater {
  private readonly seen = new Map<number, Set<bigint>>();
  private readonly warnedOf = new Set<number>();
  /** By the algorithms that each computes. */
  private readonly hashers = new Map<string, FileHasher>();
  /** Files that were read and had a sum to compare with, and those among them that are left as damaged. */
  readonly counts = { compared: 0, damaged: 0 };

  constructor(
    private readonly context: Context,
    private readonly tables: SumTables,
    private readonly options: KitesyncdbOptions,
    private readonly emit: (event: SumEvent) => void,
  ) {}

  async run(rules: Rules): Promise<void> {
    const { context, options } = this;
    for (const top of options.directories.length > 0 ? options.directories : ['']) {
      const sources = [parseSourceArgument(`${top || '.'}/`, false)];
      const scanner = new Scanner(context, { sources, rules, incremental: true, local: true, omitImplied: false });
      try {
        while (!scanner.finished) {
          const { directory, entries } = await scanner.next();
          const path = joinPath(top, directory ? pathOf(directory) : '') || '.';
          if (directory ? options.recursive : entries.length > 0) this.emit({ type: 'directory', path });
          for (const entry of entries)
            if (isRegular(entry.mode)) await this.visit(entry, joinPath(top, pathOf(entry)), scanner.tree);
        }
      } finally {
        await scanner.close();
        await this.tables.save();
      }
    }
  }

  /** Removes the rows of this host's mounted disks for files that were not seen. Gives how many files those were. */
  async clean(): Promise<number> {
    const { database, disks } = this.tables;
    let count = 0;
    for (const [device, disk] of disks) {
      const rows = await database.query(
        database.tables
          .map((table) => `SELECT CAST(ino AS CHAR) FROM ${table} WHERE disk_id = ${disk}`)
          .join(' UNION '),
      );
      const extras = rows.map(([inode]) => BigInt(`${inode}`)).filter((inode) => !this.seen.get(device)?.has(inode));
      for (let start = 0; start < extras.length && !this.options.dryRun; start += DELETIONS_AT_ONCE)
        await this.forget(disk, extras.slice(start, start + DELETIONS_AT_ONCE));
      count += extras.length;
    }
    return count;
  }

  private async visit(entry: Entry, path: ByteString, tree: SourceTree): Promise<void> {
    const { options, tables, context } = this;
    if (context.pace.due) await context.pace.rest();
    let stored: (StoredSum | undefined)[];
    let sums: ByteString[] | undefined;
    try {
      const stat = tree.stat(entry);
      if (!stat) return;
      if (options.update) await tables.registerDevice(stat);
      this.note(stat, path);
      stored = await Promise.all(options.sums.map((name) => tables.for(stat, name)?.find(stat)));
      const isStale = stored.some((each) => !each?.isCurrent);
      const stores = options.update && !tables.obstacleFor(stat);
      if (options.check || (isStale && (stores || options.output.includes('s'))))
        sums = await this.read(entry, path, stat, tree, stores);
    } catch (error) {
      return context.fail(`cannot read ${path}`, error);
    }
    const marks = options.sums
      .map((name, index) => markOf(stored[index], sums?.[index]) + name.charAt(2))
      .map((mark) => (mark.length > 1 ? mark : '  '));
    const stamp = stored.some((each) => each?.isCurrent === false) ? '!i' : '  ';
    this.emit({ type: 'file', path, marks: [stamp, ...marks], sums: sums ?? stored.map((each) => each?.sum ?? '') });
  }

  private note(stat: Stat, path: ByteString): void {
    const { seen, tables, warnedOf } = this;
    const { device, inode } = stat;
    const obstacle = warnedOf.has(device) ? undefined : tables.obstacleFor(stat);
    if (obstacle) {
      warnedOf.add(device);
      this.context.warn(`the file system of ${path} ${obstacle}`);
    }
    if (this.options.clean) cached(seen, device, () => new Set()).add(tables.database.stored(inode));
  }

  /** Compares with every sum that should still hold, whichever program stored it, so that none is lost to damage. */
  private async read(entry: Entry, path: ByteString, stat: Stat, tree: SourceTree, stores: boolean) {
    const { tables, options, counts } = this;
    const expected = new Map<string, StoredSum>();
    for (const name of ALGORITHMS) {
      const stored = await tables.for(stat, name)?.find(stat);
      if (stored?.shouldHold) expected.set(name, stored);
    }
    // Within the second of its last change, a file could change again unseen.
    const wait = stores ? settlingTime(stat) - Date.now() : 0;
    if (wait >= 0 && stores && wait < MAX_WAIT_MILLISECONDS) await setTimeout(wait + 5);
    const readAt = Date.now();
    const sums = await this.sum([...new Set([...options.sums, MODERN, ...expected.keys()])], entry, stat, tree);
    const shown = options.sums.map((name) => sums.get(name) ?? '');
    if (!hasSameStamp(stat, tree.stat(entry))) return shown;
    const isDamaged = [...expected].some(([name, { sum }]) => sum !== sums.get(name));
    if (expected.size > 0) counts.compared++;
    if (isDamaged && !options.accept) {
      counts.damaged++;
      this.context.warn(`${path} is damaged: its content has changed, though its size and mtime have not`);
    } else if (stores) {
      if (isDamaged) await this.forget(tables.disks.get(stat.device) ?? 0, [tables.database.stored(stat.inode)]);
      for (const [name, sum] of sums)
        if (isDamaged || !expected.get(name)?.isCurrent || options.lax) await tables.store(stat, name, sum, readAt);
    }
    return shown;
  }

  private async sum(names: readonly string[], entry: Entry, stat: Stat, tree: SourceTree) {
    const hasher =
      this.hashers.get(`${names}`) ??
      new FileHasher(sideBySide(await Promise.all(names.map(createHasher))), '', this.context);
    this.hashers.set(`${names}`, hasher);
    const whole = await hasher.sum(() => tree.open(entry), stat.size);
    let end = 0;
    return new Map(
      names.map((name) => {
        end += checksumLength(name);
        return [name, whole.slice(end - checksumLength(name), end)];
      }),
    );
  }

  private async forget(disk: number, inodes: readonly bigint[]): Promise<void> {
    const { database } = this.tables;
    for (const table of database.tables)
      await database.query(`DELETE FROM ${table} WHERE disk_id = ${disk} AND ino IN (${inodes})`);
  }
}

/** Missing, wrong, unknown or right. */
function markOf(stored: StoredSum | undefined, actual: ByteString | undefined): string {
  if (!stored) return '+';
  if (actual === undefined) return stored.isCurrent ? '' : '?';
  return actual === stored.sum ? '' : '!';
}

/** Its digest is theirs, one after another. */
function sideBySide(hashers: readonly Hasher[]): Hasher {
  return {
    length: hashers.reduce((sum, { length }) => sum + length, 0),
    reset: () => void hashers.map((hasher) => hasher.reset()),
    update: (data, start, end) => void hashers.map((hasher) => hasher.update(data, start, end)),
    digest: () => Buffer.concat(hashers.map((hasher) => hasher.digest())),
  };
}
