import type { ByteString } from '../../core/bytes.ts';
import { Change } from '../../core/changes.ts';
import { pathOf } from '../../core/entry.ts';
import type { NoticeKind } from '../../core/events.ts';
import { isDevice, isDirectory, isRegular, kindOf } from '../../core/mode.ts';
import { bestEffortSoon } from '../../storage/error.ts';
import type { Look } from '../../storage/io.ts';
import { isSameFile } from '../../storage/stamp.ts';
import type { Directory } from '../../storage/storage.ts';
import { Basis } from '../../wire/items.ts';
import type { Context } from '../context.ts';
import type { Jobs } from '../jobs.ts';
import type { AlternateFile } from './decide/alternates.ts';
import { decide, type Existing, finalMode, needsChecksum, whatDiffers } from './decide/decide.ts';
import { Renames } from './decide/renames.ts';
import type { Destination } from './destination.ts';
import { HardLinks } from './hard-links.ts';
import type { Item } from './item.ts';
import type { RequestTracker } from './request-tracker.ts';
import { EntryMaker } from './write/entry-maker.ts';
import type { UpdateParts } from './write/file-update.ts';

type Parts = UpdateParts &
  Pick<Destination, 'filter' | 'inspector' | 'alternates' | 'bases' | 'deleter' | 'backups' | 'names'>;

const SHOWN_ONCE = Change.created | Change.size | Change.permissions | Change.owner | Change.group;

/** Carries out what `decide` says for everything but directories. */
export class FilePlanner {
  readonly hardLinks: HardLinks;
  readonly renames: Renames | undefined;
  private readonly inspector: Parts['inspector'];
  private readonly maker: EntryMaker;
  private readonly parked: Item[][] = [];
  private readonly disputed: Item[] = [];

  constructor(
    private readonly parts: Parts,
    private readonly requests: RequestTracker,
    private readonly isLocal: boolean,
  ) {
    this.hardLinks = new HardLinks(requests, (item) => this.replan(item));
    this.renames = parts.context.settings.detectRenames ? new Renames(parts, !isLocal) : undefined;
    this.inspector = parts.inspector;
    this.maker = new EntryMaker(parts);
  }

  /** `look` is what has the item's name. */
  async plan(item: Item, look: Look): Promise<void> {
    const { parts, inspector } = this;
    if (parts.names.disputed.has(item.entry)) {
      this.requests.hold(item);
      return void this.disputed.push(item);
    }
    if (parts.names.refuses(item.parent, item.name) || !inspector.accept(item, look)) return;
    const { entry, existing } = item;
    if (existing && existing.isSame === undefined && needsChecksum(entry, existing, parts.context.settings))
      await inspector.compareContent(entry, () => parts.tree.locate(item), existing);
    const action = decide(entry, existing, parts.context);
    if (typeof action === 'object') return this.skip(item, action.skip);
    if (action === 'delete')
      return existing && parts.deleter.removeMissing(item.job, parts.tree.occupant(item, existing));
    if (
      action !== 'keep' &&
      !item.job.mayWrite(entry, existing !== undefined && kindOf(existing.mode) === kindOf(entry.mode))
    )
      return;

    if (entry.extras?.linkGroup !== undefined) {
      const isThere = existing !== undefined && isRegular(existing.mode);
      const absent = action === 'transfer' && !isThere && !(await parts.alternates.firstOfKind(item));
      const source = this.hardLinks.enter(item, absent);
      if (source !== 'lead') return source === 'wait' ? undefined : this.join(item, source);
    }
    await (parts.alternates.appliesTo(item) ? this.tryAlternates(item, action) : this.carryOut(item, action));
  }

  /** Once every list is in: plans the files that have waited to learn whether their names are theirs. */
  async settleDisputes(job: Context): Promise<void> {
    await this.parts.names.settleDisputes(job);
    for (const item of this.disputed.splice(0).sort((a, b) => a.index - b.index))
      this.requests.followUp(item, () => this.replan(item));
  }

  /** Asks for the files whose old content others needed first. The sender answers in the same order. */
  requestHeldBack(): boolean {
    const items = this.renames?.release() ?? [];
    for (const item of items) this.requests.followUp(item, () => this.request(item));
    return items.length > 0;
  }

  /** Puts in place all that --delay-updates held back, a directory to a job. */
  async deliverParked(jobs: Jobs): Promise<void> {
    for (const items of this.parked.splice(0)) {
      await jobs.start(async (job) => {
        for (const item of items) await this.deliver(job, item);
      });
    }
  }

  private async replan(item: Item): Promise<void> {
    return this.plan(item, await this.inspector.look(item));
  }

  private async deliver(job: Context, item: Item): Promise<void> {
    const { partials, tree, replacer } = this.parts;
    if (job.pace.due) await job.pace.rest();
    item.job = job;
    let directory: Directory | undefined;
    try {
      directory = partials?.open(item);
    } catch (error) {
      job.fail(`rename failed for ${tree.quoteItem(item)}: cannot open its partial-dir`, error);
    }
    const waiting = directory && { directory, name: partials?.nameOf(item) ?? item.name };
    const delivered = waiting !== undefined && (await replacer.replace(item, () => waiting));
    directory?.close();
    if (delivered) await partials?.discard(item);
    item.parked = false;
    job.turn.run(() => this.conclude(item, delivered));
  }

  private carryOut(item: Item, action: 'keep' | 'create' | 'transfer', alternate?: AlternateFile): Promise<void> {
    if (action === 'keep') return this.keep(item);
    return action === 'create' ? this.create(item, alternate) : this.transfer(item, alternate);
  }

  private skip({ entry, existing, job }: Item, kind: NoticeKind | undefined): undefined {
    const { context } = this.parts;
    const details: Partial<Record<NoticeKind, string>> = {
      'skipped-new': 'file',
      'skipped-existing':
        existing && context.settings.info.skip > 1 ? whatDiffers(entry, existing, context) : undefined,
      'ignored-unsafe-link': entry.extras?.target,
    };
    if (kind) job.notice(kind, pathOf(entry), details[kind]);
  }

  private async keep(item: Item): Promise<void> {
    const { parts, requests } = this;
    const { settings } = parts.context;
    const { entry, existing } = item;
    const changes = this.inspector.changes(item, item.existing, false);
    const needsTouching = changes !== 0 || (existing !== undefined && !parts.attributes.hasTime(entry, existing));
    if (needsTouching && !item.job.isDryRun)
      await parts.attributes.applyToItem(item, existing, finalMode(entry, existing, settings));
    if (!item.job.isDryRun && isRegular(entry.mode) && parts.partials?.has(item)) await parts.partials.discard(item);
    requests.announce(item, changes);
    this.conclude(item, true);
  }

  private async create(item: Item, alternate: AlternateFile | undefined): Promise<void> {
    const { requests } = this;
    const isSameKind = item.existing && kindOf(item.existing.mode) === kindOf(item.entry.mode);
    const changes = this.inspector.changes(item, isSameKind ? item.existing : alternate?.stat, true);
    const made = await this.maker.node(item);
    if (made) requests.announce(item, changes | Change.local | Change.value);
    this.conclude(item, made);
  }

  /** Makes the item a hard link to an earlier member of its group. */
  private async join(item: Item, source: Item): Promise<void> {
    const { parts, requests } = this;
    const { isDryRun, settings } = parts.context;
    item.isFlawed = source.isFlawed;
    const wouldBeNew = isDryRun && !settings.inplace && (source.changes & Change.transfer) !== 0;
    const joined = wouldBeNew ? undefined : await bestEffortSoon(() => parts.tree.look(source));
    const mayBeJoined = parts.context.storage.store?.hidesLinks && !(source.changes & Change.transfer);
    if (isSameFile(joined, item.existing) || (mayBeJoined && !settings.checksum && areAlike(joined, item.existing))) {
      requests.announce(item, Change.local | this.inspector.changes(item, item.existing, false), '');
      requests.confirm(item);
      return;
    }
    const alternate = item.existing ? undefined : await parts.alternates.firstOfKind(item);
    const isUnchanged = isSameFile(joined ?? (await parts.alternates.firstOfKind(source))?.stat, alternate?.stat);
    const changes = Change.local | this.inspector.changes(item, item.existing ?? alternate?.stat, !isUnchanged);
    if (!(await this.maker.hardLink(item, () => parts.tree.locate(source), pathOf(source.entry)))) return;
    const isNamed = !isUnchanged || parts.context.settings.itemize > 0;
    if (!isUnchanged || requests.wantsUnchanged) requests.announce(item, changes, isNamed ? pathOf(source.entry) : '');
    requests.confirm(item);
  }

  private async tryAlternates(item: Item, action: 'keep' | 'create' | 'transfer'): Promise<void> {
    const { parts } = this;
    const match = await this.parts.bases.bestAlternate(item);
    const use = parts.context.settings.alternates?.use;
    const { existing } = item;
    if (match?.likeness === 'identical' && use !== 'copy' && !isSameFile(existing, match.stat)) {
      if (use === 'compare' ? await this.leaveTo(item) : await this.linkTo(item, match)) return;
    }
    if (existing && isRegular(existing.mode)) return this.carryOut(item, action);
    if (match && match.likeness !== 'kind' && (await this.copyFrom(item, match))) return;
    return this.carryOut(item, action, match);
  }

  /** Under --compare-dest, a file that an alternate has exactly does not belong in the destination. */
  private async leaveTo(item: Item): Promise<boolean> {
    if (item.existing && !(await this.parts.replacer.makeWay(item, item.existing))) return false;
    this.requests.announce(item, Change.matched);
    this.requests.confirm(item);
    this.hardLinks.settle(item, false);
    return true;
  }

  private async linkTo(item: Item, match: AlternateFile): Promise<boolean> {
    if (!(await this.maker.hardLink(item, match.locate))) return false;
    this.requests.announce(item, Change.local | Change.matched, '');
    this.conclude(item, true);
    return true;
  }

  private async copyFrom(item: Item, match: AlternateFile): Promise<boolean> {
    const { parts, requests, maker } = this;
    const isFile = isRegular(item.entry.mode);
    const changes = Change.local | this.inspector.changes(item, match.stat, isFile || match.likeness !== 'identical');
    if (isFile) {
      if (!(await this.clearForFile(item))) return false;
      const source = await parts.bases.open(item, { changes: 0, basis: match.number, otherName: undefined });
      if (!source || !(await maker.copy(item, source.file))) return false;
    } else if (!(await maker.node(item))) return false;
    requests.announce(item, changes);
    this.conclude(item, true);
    return true;
  }

  private transfer(item: Item, alternate: AlternateFile | undefined): Promise<void> {
    const isInTheWay = item.existing && (this.parts.backups || !isRegular(item.existing.mode));
    if (isInTheWay || this.renames) return this.prepareAndTransfer(item, alternate);
    this.describeTransfer(item, alternate);
    return this.request(item);
  }

  private describeTransfer(item: Item, alternate: AlternateFile | undefined): void {
    item.changes = Change.transfer | this.inspector.changes(item, item.existing ?? alternate?.stat, true);
    if (this.parts.context.settings.checksum) item.changes |= Change.value;
    this.parts.bases.choose(item, alternate);
  }

  private async prepareAndTransfer(item: Item, alternate: AlternateFile | undefined): Promise<void> {
    const { parts, renames } = this;
    const { settings } = parts.context;
    if (item.existing && !(await this.clearForFile(item))) return this.conclude(item, false);
    item.formerPath = alternate ? undefined : renames?.formerPathOf(item.entry);
    if (item.formerPath !== undefined && this.isLocal && (await this.takeFrom(item, item.formerPath))) return;
    this.describeTransfer(item, alternate);
    if (renames?.holdBack(item)) return this.requests.hold(item);

    const { backups } = parts;
    if (backups && settings.inplace && !item.job.isDryRun && isRegular(item.existing?.mode ?? 0)) {
      if (!(await backups.keep(item.job, parts.tree.locate(item), item.parent.path, 'copy')))
        return this.conclude(item, false);
      if (!settings.append) this.parts.bases.use(item, Basis.backup);
    }
    return this.request(item);
  }

  /** On one machine the bytes can be compared at once. A file that is sure to be deleted is linked, and any other copied. */
  private async takeFrom(item: Item, path: ByteString): Promise<boolean> {
    const { parts, maker } = this;
    const { settings } = parts.context;
    const locate = () => parts.tree.locatePath(path);
    const former: Existing | undefined = await bestEffortSoon(() =>
      item.job.io.look(locate().directory, locate().name),
    );
    if (former) await this.inspector.compareContent(item.entry, locate, former);
    if (!former?.isSame) return false;
    const changes = item.existing ? this.inspector.changes(item, item.existing, true) : Change.created;
    const isDoomed =
      settings.delete &&
      settings.perms &&
      settings.maxDelete === undefined &&
      !settings.backup &&
      !parts.filter.hasDirMerge;
    if (isDoomed && former.links === 1 && (await maker.hardLink(item, locate))) {
      if (!item.job.isDryRun) await parts.attributes.applyToItem(item, former, item.entry.mode, true);
    } else {
      const source = await parts.bases.open(item, item);
      if (!source || !(await maker.copy(item, source.file))) return false;
    }
    this.requests.announce(item, Change.local | changes);
    this.conclude(item, true);
    return true;
  }

  /** A rename replaces anything but a directory, so most of what is in a file's way can stay until then. */
  private async clearForFile(item: Item): Promise<boolean> {
    const { inplace, writeDevices } = this.parts.context.settings;
    const { existing } = item;
    if (!existing || isRegular(existing.mode) || (writeDevices && isDevice(existing.mode))) return true;
    if ((inplace || isDirectory(existing.mode)) && !(await this.parts.replacer.makeWay(item, existing))) return false;
    item.existing = undefined;
    return true;
  }

  private request(item: Item): Promise<void> {
    const { requests } = this;
    return requests.fetch(item, (result) => {
      if (result !== 'corrupt' || item.secondTry) return this.conclude(item, result === 'arrived');
      item.secondTry = true;
      // That file may be on its way out by now.
      item.formerPath = undefined;
      // The first try has made its changes to the file itself, and has shown them.
      if (this.parts.context.settings.inplace) item.changes &= ~SHOWN_ONCE;
      requests.hold(item);
      requests.followUp(item, () => {
        if (this.parts.partials?.has(item)) this.parts.bases.use(item, Basis.partial);
        return this.request(item);
      });
    });
  }

  private park(item: Item): void {
    const latest = this.parked.at(-1);
    if (latest?.[0]?.parent === item.parent) latest.push(item);
    else this.parked.push([item]);
  }

  private conclude(item: Item, inPlace: boolean): void {
    if (item.parked) {
      item.job.turn.run(() => this.park(item));
      return;
    }
    if (inPlace) this.requests.confirm(item);
    this.hardLinks.settle(item, inPlace);
  }
}

/** Whether two names look like those of one file. */
const areAlike = (a: Existing | undefined, b: Existing | undefined) =>
  a && b && (['mode', 'size', 'mtime', 'uid', 'gid', 'target'] as const).every((key) => a[key] === b[key]);
