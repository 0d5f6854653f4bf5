import type { ByteString } from '../../engine/core/bytes.ts';
import { type Entry, Role } from '../../engine/core/entry.ts';
import { isDirectory, isRegular } from '../../engine/core/mode.ts';
import { joinPath } from '../../engine/core/path.ts';
import type { Settings } from '../../engine/options/settings.ts';
import { settlingTime } from '../../engine/storage/stamp.ts';
import type { Stat } from '../../engine/storage/storage.ts';
import type { Changes } from './changes.ts';
import { type LinkedFiles, LinkIndex, linkedFile } from './links.ts';
import { Extent, Scope } from './scope.ts';
import { placeOf, type SourceWalk, type WalkedList } from './walk.ts';
import type { Watches } from './watches.ts';
import type { Writers } from './writers.ts';

/** Past this many files in one batch, size and time alone decide, as in a plain run. */
const MAX_REWRITTEN = 50_000;
/** A file that was written this lately may still be open, though no event has said so. */
const RECENT_SECONDS = 60;

export interface Findings {
  readonly scope: Scope;
  /** False if all that changed is excluded, or held back. */
  isWorthSending: boolean;
  /** Files whose content may be new even if their size and time are the destination's. */
  readonly rewritten: Set<ByteString>;
  /** Files whose copies are only parts, each with whether it is now older than its part. */
  readonly afterParts: Map<ByteString, boolean>;
  /** Under -u, the regular files that have been met. */
  readonly files: Map<ByteString, Entry>;
}

export interface SurveyListener {
  onDirectory(path: ByteString): void;
  /** A directory that is scanned with all that is in it. */
  onTree(file: ByteString, path: ByteString): void;
  /** A directory that a symlink stands for, or the first on a device. */
  onPlace(file: ByteString, path: ByteString): void;
  /** The first directory that has been met on a device. */
  onDevice(path: ByteString): void;
  isOwnOutput(stat: Stat): boolean;
}

/** What one survey gathers as it goes. */
interface Round extends Findings {
  readonly changes: Changes;
  readonly linked: LinkedFiles;
  startedAt: number;
  /** Directories that may have gained others between their listing and their watch. */
  unsettled: Scope;
}

/** Goes over a batch's part of the sources before it is sent, so that whatever the transfer reads is already watched. */
export class Survey {
  private readonly links: LinkIndex;
  private readonly devices = new Set<number>();
  private isFirst = true;

  constructor(
    private readonly settings: Settings,
    private readonly walk: SourceWalk,
    private readonly watches: Watches,
    private readonly writers: Writers,
    private readonly listener: SurveyListener,
  ) {
    this.links = new LinkIndex(walk);
  }

  /** Widens `changes` by what follows from them. */
  async run(changes: Changes): Promise<Findings> {
    const round: Round = {
      changes,
      // Whatever a drop folder sends is removed, so its pass must meet nothing that has not been looked at here.
      scope: this.settings.removeSourceFiles ? new Scope() : changes.scope,
      isWorthSending: changes.isCertain,
      afterParts: new Map(),
      files: new Map(),
      rewritten: new Set(),
      linked: new Map(),
      startedAt: 0,
      unsettled: changes.scope,
    };
    while (!round.unsettled.isEmpty) {
      const scope = round.unsettled;
      Object.assign(round, { startedAt: Date.now(), unsettled: new Scope() });
      await this.watches.renew(scope, () => this.cover(scope, round));
    }
    this.isFirst = false;
    for (const [path, isWritten] of await this.links.namesFor(changes, round.linked, () => this.findLinked())) {
      if (isWritten && !this.admitWritten(path, true, round)) continue;
      if (this.settings.removeSourceFiles) continue;
      round.isWorthSending ||= !changes.scope.has(path);
      changes.scope.add(path, Extent.entry);
    }
    return round;
  }

  private async cover(scope: Scope, round: Round): Promise<void> {
    for (const { base, parts } of this.walk.sources)
      for (const [depth, only] of parts.entries())
        this.watches.add({ base, path: parts.slice(0, depth).join('/'), only }, 0n);
    for await (const list of this.walk.lists(scope)) {
      for (const entry of list.entries) {
        if (isDirectory(entry.mode)) this.visitDirectory(entry, list, round);
        else this.visitFile(entry, list, round);
      }
    }
  }

  private visitDirectory(entry: Entry, { base, stat }: WalkedList, round: Round): void {
    const { scope, written } = round.changes;
    const path = placeOf(entry);
    round.isWorthSending ||= scope.has(path);
    if (round.scope !== scope) round.scope.add(path, Extent.entry);
    if (entry.role & Role.followed) this.watches.follow({ base, path });
    if (scope.namesIn(path)?.length !== 0) this.listener.onDirectory(joinPath(base, path));
    if (scope.hasTree(path)) this.listener.onTree(joinPath(base, path), path);
    if (!(entry.role & Role.withContents)) return;
    const found = stat(entry);
    if (!found) {
      // It is not watched yet, so the next round must come back to it.
      round.unsettled.add(path, Extent.tree);
      return;
    }
    const isNewDevice = !this.devices.has(found.device);
    if (isNewDevice) this.listener.onDevice(joinPath(base, path));
    if (isNewDevice || entry.role & Role.followed) this.listener.onPlace(joinPath(base, path), path);
    this.devices.add(found.device);
    const { hasBegun, isOther } = this.watches.add({ base, path }, found.inode);
    if (isOther && !this.isFirst) written.add(path, Extent.tree);
    if (!hasBegun) return;
    const watched = stat(entry);
    if (scope.hasTree(path) && watched && settlingTime(watched, true) < round.startedAt) return;
    for (const each of [scope, round.unsettled]) each.add(path, Extent.tree);
  }

  private visitFile(entry: Entry, { base, stat }: WalkedList, round: Round): void {
    const { scope, written, doubtfulSince } = round.changes;
    const { minSize = 0, maxSize = Number.POSITIVE_INFINITY } = this.settings;
    const path = placeOf(entry);
    const isLinked = entry.extras?.linkGroup !== undefined;
    const isFollowed = (entry.role & Role.followed) !== 0;
    const isDoubtful = doubtfulSince !== undefined && !this.isFirst;
    const isRecent = Math.abs(round.startedAt / 1000 - entry.mtime) < RECENT_SECONDS;
    const mayDecide = !round.isWorthSending && scope.has(path);
    const mayBeOpen = isRecent || written.hasTree(path) || this.writers.sendsOnce || this.writers.knows(path);
    const found = isLinked || isFollowed || mayDecide || isDoubtful || mayBeOpen ? stat(entry) : undefined;
    if (found && isLinked) round.linked.set(path, linkedFile(found));
    if (found && isFollowed) this.watches.add({ base, path }, found.inode);
    if (isFollowed) this.watches.follow({ base, path });
    if (found && this.listener.isOwnOutput(found)) return;
    const isWritten = written.hasTree(path) || (isDoubtful && !!found && settlingTime(found, true) >= doubtfulSince);
    const isSent = isRegular(entry.mode) && entry.size >= minSize && entry.size <= maxSize;
    if (isSent && (mayBeOpen || isWritten) && !this.admitWritten(path, isWritten, round)) return;
    if (round.scope !== scope) round.scope.add(path, Extent.entry);
    if (isSent && this.settings.update) round.files.set(path, entry);
    if (found && mayDecide) round.isWorthSending = true;
  }

  /** False if the file must wait for its writer. */
  private admitWritten(path: ByteString, isWritten: boolean, { rewritten, afterParts }: Round): boolean {
    const { writers, settings } = this;
    if (writers.holdsBack(path)) {
      for (const noted of [rewritten, afterParts]) noted.delete(path);
      return false;
    }
    const partTime = writers.parts.latestTimeOf(path);
    if (partTime !== undefined) {
      const isOlder = Number(this.walk.locate(path).stat?.mtimeMs) < Math.floor(partTime);
      afterParts.set(path, isOlder && settings.update);
    }
    if (partTime !== undefined || (isWritten && rewritten.size < MAX_REWRITTEN)) rewritten.add(path);
    return true;
  }

  private async findLinked(): Promise<LinkedFiles> {
    const linked: LinkedFiles = new Map();
    for await (const { entries, stat } of this.walk.lists(Scope.whole())) {
      for (const entry of entries) {
        const found = entry.extras?.linkGroup === undefined ? undefined : stat(entry);
        if (found) linked.set(placeOf(entry), linkedFile(found));
      }
    }
    return linked;
  }
}
