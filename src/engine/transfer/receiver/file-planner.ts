import type { ByteString } from '../../core/bytes.ts';
import { Change } from '../../core/changes.ts';
import { pathOf } from '../../core/entry.ts';
import type { NoticeKind } from '../../core/events.ts';
import { isDevice, isDirectory, isRegular, kindOf } from '../../core/mode.ts';
import { tolerating } from '../../storage/error.ts';
import { isSameFile } from '../../storage/stamp.ts';
import { Basis } from '../../wire/items.ts';
import type { Counterpart } from './decide/alternates.ts';
import { BasisChooser } from './decide/basis.ts';
import { decide, finalMode, needsChecksum, whatDiffers } from './decide/decide.ts';
import { Renames } from './decide/renames.ts';
import type { Destination } from './destination.ts';
import { look } from './destination-tree.ts';
import { HardLinks } from './hard-links.ts';
import type { Item } from './item.ts';
import type { Ledger } from './request-tracker.ts';
import { Maker } from './write/entry-maker.ts';

const SHOWN_ONCE = Change.created | Change.size | Change.permissions | Change.owner | Change.group;

/** Carries out what `decide` says for everything but directories. */
export class Planner {
  readonly hardLinks: HardLinks;
  readonly renames: Renames | undefined;
  private readonly maker: Maker;
  private readonly bases: BasisChooser;
  private readonly parked: Item[] = [];

  constructor(
    private readonly destination: Destination,
    private readonly ledger: Ledger,
  ) {
    this.hardLinks = new HardLinks(ledger, (item) => this.plan(item));
    this.renames = destination.context.settings.detectRenames ? new Renames(destination) : undefined;
    this.maker = new Maker(destination);
    this.bases = new BasisChooser(destination);
  }

  /** Returns a promise only when there is something to wait for: an unchanged file costs none. */
  plan(item: Item): Promise<void> | undefined {
    return this.destination.survey(item) ? this.planSurveyed(item) : undefined;
  }

  planSurveyed(item: Item): Promise<void> | undefined {
    const { destination } = this;
    const { entry, existing } = item;
    if (!existing || !needsChecksum(entry, existing, destination.context.settings)) return this.act(item);
    return (
      destination.compareContent(entry, destination.locate(item), existing)?.then(() => this.act(item)) ??
      this.act(item)
    );
  }

  /** Puts in place all that --delay-updates held back. */
  async deliverParked(): Promise<void> {
    const { destination } = this;
    const { context, partials, tree } = destination;
    for (const item of this.parked.splice(0)) {
      if (context.pace.due) await context.pace.rest();
      const directory = tolerating(() => partials?.open(item));
      if (!directory) context.fail(`rename failed for ${tree.quoteItem(item)}: its partial-dir is gone`);
      const name = partials?.nameOf(item) ?? item.name;
      const delivered = directory !== undefined && (await destination.replace(item, () => ({ directory, name })));
      directory?.close();
      if (delivered) partials?.discard(item);
      item.parked = false;
      this.conclude(item, delivered);
    }
  }

  private act(item: Item): Promise<void> | undefined {
    const { destination } = this;
    const { entry, existing } = item;
    const action = decide(entry, existing, destination.context);
    if (typeof action === 'object') return this.skip(item, action.skip);
    if (action === 'delete') return existing && destination.deleter.removeMissing(destination.occupant(item, existing));

    if (entry.extras?.linkGroup !== undefined) {
      const isThere = existing !== undefined && isRegular(existing.mode);
      const absent = action === 'transfer' && !isThere && !destination.alternates.firstOfKind(item);
      const source = this.hardLinks.enter(item, absent);
      if (source !== 'lead') return source === 'wait' ? undefined : this.join(item, source);
    }
    if (destination.alternates.appliesTo(item)) return this.tryAlternates(item, action);
    return this.carryOut(item, action);
  }

  private carryOut(
    item: Item,
    action: 'keep' | 'create' | 'transfer',
    alternate?: Counterpart,
  ): Promise<void> | undefined {
    if (action === 'keep') return this.keep(item);
    return action === 'create' ? this.create(item, alternate) : this.transfer(item, alternate);
  }

  private skip({ entry, existing }: Item, kind: NoticeKind | undefined): undefined {
    const { context } = this.destination;
    const details: Partial<Record<NoticeKind, string>> = {
      'skipped-new': 'file',
      'skipped-existing':
        existing && context.settings.info.skip > 1 ? whatDiffers(entry, existing, context) : undefined,
      'ignored-unsafe-link': entry.extras?.target,
    };
    if (kind) context.notice(kind, pathOf(entry), details[kind]);
  }

  private keep(item: Item): undefined {
    const { destination, ledger } = this;
    const { settings } = destination.context;
    const { entry, existing } = item;
    const changes = ledger.compare(item, ledger.current(item), false);
    const needsTouching = changes !== 0 || (existing !== undefined && !destination.attributes.hasTime(entry, existing));
    if (needsTouching && !settings.dryRun)
      destination.applyAttributes(item, existing, finalMode(entry, existing, settings));
    if (!settings.dryRun && isRegular(entry.mode) && destination.partials?.has(item))
      destination.partials.discard(item);
    ledger.announce(item, changes);
    this.conclude(item, true);
  }

  private async create(item: Item, alternate: Counterpart | undefined): Promise<void> {
    const { ledger } = this;
    const isSameKind = item.existing && kindOf(item.existing.mode) === kindOf(item.entry.mode);
    const changes = ledger.compare(item, isSameKind ? ledger.current(item) : alternate, true);
    const made = await this.maker.node(item);
    if (made) ledger.announce(item, changes | Change.local | Change.value);
    this.conclude(item, made);
  }

  /** Makes the item a hard link to an earlier member of its group. */
  private async join(item: Item, source: Item): Promise<void> {
    const { destination, ledger } = this;
    const { dryRun, inplace } = destination.context.settings;
    const wouldBeNew = dryRun && !inplace && (source.changes & Change.transfer) !== 0;
    const joined = wouldBeNew ? undefined : tolerating(() => destination.tree.look(source));
    if (isSameFile(joined, item.existing)) {
      ledger.announce(item, Change.local | ledger.compare(item, ledger.current(item), false), '');
      ledger.confirm(item);
      return;
    }
    const alternate = item.existing ? undefined : destination.alternates.firstOfKind(item);
    const isUnchanged = isSameFile(joined ?? destination.alternates.firstOfKind(source)?.stat, alternate?.stat);
    const changes = Change.local | ledger.compare(item, ledger.current(item) ?? alternate, !isUnchanged);
    if (!(await this.maker.hardLink(item, () => destination.locate(source), pathOf(source.entry)))) return;
    const isNamed = !isUnchanged || destination.context.settings.itemize > 0;
    if (!isUnchanged || ledger.wantsUnchanged) ledger.announce(item, changes, isNamed ? pathOf(source.entry) : '');
    ledger.confirm(item);
  }

  private async tryAlternates(item: Item, action: 'keep' | 'create' | 'transfer'): Promise<void> {
    const { destination, ledger } = this;
    const match = await this.bases.bestAlternate(item, (counterpart) => ledger.compare(item, counterpart, false) === 0);
    const use = destination.context.settings.alternates?.use;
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
    if (item.existing && !(await this.destination.makeWay(item, item.existing))) return false;
    this.ledger.announce(item, Change.matched);
    this.ledger.confirm(item);
    this.hardLinks.settle(item, false);
    return true;
  }

  private async linkTo(item: Item, match: Counterpart): Promise<boolean> {
    if (!(await this.maker.hardLink(item, match.locate))) return false;
    this.ledger.announce(item, Change.local | Change.matched, '');
    this.conclude(item, true);
    return true;
  }

  private async copyFrom(item: Item, match: Counterpart): Promise<boolean> {
    const { destination, ledger, maker } = this;
    const isFile = isRegular(item.entry.mode);
    const changes = Change.local | ledger.compare(item, match, isFile || match.likeness !== 'identical');
    if (isFile) {
      if (!(await this.clearForFile(item))) return false;
      const source = destination.openBasis(item, { changes: 0, basis: match.number, otherName: undefined });
      if (!source || !(await maker.copy(item, source))) return false;
    } else if (!(await maker.node(item))) return false;
    ledger.announce(item, changes);
    this.conclude(item, true);
    return true;
  }

  private transfer(item: Item, alternate: Counterpart | undefined): Promise<void> {
    const isInTheWay = item.existing && (this.destination.backups || !isRegular(item.existing.mode));
    if (isInTheWay || this.renames) return this.prepareAndTransfer(item, alternate);
    this.describeTransfer(item, alternate);
    return this.request(item);
  }

  private describeTransfer(item: Item, alternate: Counterpart | undefined): void {
    const { ledger } = this;
    item.changes = Change.transfer | ledger.compare(item, ledger.current(item) ?? alternate, true);
    if (this.destination.context.settings.checksum) item.changes |= Change.value;
    this.bases.choose(item, alternate);
  }

  private async prepareAndTransfer(item: Item, alternate: Counterpart | undefined): Promise<void> {
    const { destination } = this;
    const { settings } = destination.context;
    if (item.existing && !(await this.clearForFile(item))) return this.conclude(item, false);
    item.formerPath = item.existing || alternate ? undefined : this.renames?.take(item.entry);
    if (item.formerPath !== undefined && destination.config.local && (await this.takeFrom(item, item.formerPath)))
      return;
    this.describeTransfer(item, alternate);

    const { backups } = destination;
    if (backups && settings.inplace && !settings.dryRun && isRegular(item.existing?.mode ?? 0)) {
      if (!(await backups.keep(destination.locate(item), item.folder.path, 'copy'))) return this.conclude(item, false);
      if (!settings.append) this.bases.use(item, Basis.backup);
    }
    return this.request(item);
  }

  /** On one machine the bytes can be compared at once. A file that is sure to be deleted is linked, and any other copied. */
  private async takeFrom(item: Item, path: ByteString): Promise<boolean> {
    const { destination, maker } = this;
    const { settings } = destination.context;
    const locate = () => destination.locatePath(path);
    const former = tolerating(() => look(locate().directory, locate().name));
    if (former) await destination.compareContent(item.entry, locate(), former);
    if (!former?.isSame) return false;
    const isDoomed =
      settings.delete &&
      settings.perms &&
      settings.maxDelete === undefined &&
      !settings.backup &&
      !destination.filter.hasDirMerge;
    if (isDoomed && former.links === 1 && (await maker.hardLink(item, locate))) {
      if (!settings.dryRun) destination.applyAttributes(item, former, item.entry.mode, true);
    } else {
      const source = destination.openBasis(item, item);
      if (!source || !(await maker.copy(item, source))) return false;
    }
    this.ledger.announce(item, Change.local | Change.created);
    this.conclude(item, true);
    return true;
  }

  /** A rename replaces anything but a directory, so most of what is in a file's way can stay until then. */
  private async clearForFile(item: Item): Promise<boolean> {
    const { inplace, writeDevices } = this.destination.context.settings;
    const { existing } = item;
    if (!existing || isRegular(existing.mode) || (writeDevices && isDevice(existing.mode))) return true;
    if ((inplace || isDirectory(existing.mode)) && !(await this.destination.makeWay(item, existing))) return false;
    item.existing = undefined;
    return true;
  }

  private request(item: Item): Promise<void> {
    const { ledger } = this;
    return ledger.fetch(item, (result) => {
      if (result !== 'corrupt' || item.secondTry) return this.conclude(item, result === 'arrived');
      item.secondTry = true;
      // The first try has made its changes to the file itself, and has shown them.
      if (this.destination.context.settings.inplace) item.changes &= ~SHOWN_ONCE;
      ledger.hold(item);
      ledger.followUp(item, () => {
        if (this.destination.partials?.has(item)) this.bases.use(item, Basis.partial);
        return this.request(item);
      });
    });
  }

  private conclude(item: Item, inPlace: boolean): void {
    if (item.parked) {
      this.parked.push(item);
      return;
    }
    if (inPlace) this.ledger.confirm(item);
    this.hardLinks.settle(item, inPlace);
  }
}
