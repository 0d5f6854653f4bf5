import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, SyncError } from '../../engine/core/errors.ts';
import { addTo } from '../../engine/core/group-by.ts';
import { isDevice, isDirectory, isRegular, isSymlink, TYPE_BITS } from '../../engine/core/mode.ts';
import { cached } from '../../engine/core/once.ts';
import { clampPath, joinPath, splitPath } from '../../engine/core/path.ts';
import type { Pace } from '../../engine/transfer/pace.ts';
import { resolveAttributes } from '../../installer/attributes.ts';
import type { FileSpec } from '../../installer/file-spec.ts';
import { KnownSums } from '../../installer/known-sums.ts';
import { type FoundFile, InstallError } from '../../installer/plan.ts';
import { describePlace, type Place, placeKey } from '../../installer/volumes.ts';
import type { ChangeAction, ManifestItem, ModuleManifest } from '../manifest.ts';
import type { TargetChange } from './events.ts';
import type { ModuleHistory } from './history.ts';
import { Owners } from './owners.ts';
import type { Round } from './round.ts';
import { CONTENT, type Departure, DIRECTORY, fingerprintOf, TreeInventory, targetKey } from './trees.ts';

const BATCH = 256;
const NO_XATTRS = {};

/** Works out what a manifest asks of this host. It changes nothing. */
export class RoundPlanner {
  private readonly root = this.round.root;
  private readonly storage = this.round.context.runtime.storage;
  private readonly plan = this.root.createPlan();
  private readonly sums = new KnownSums(this.round.state?.directory, this.root.volumes, 'md5', this.pace);
  private readonly inventory = new TreeInventory(this.history.trees, this.manifest);
  private readonly changes = new Map<ByteString, TargetChange>();
  /** The upgrade files and trees that cause them, in order. */
  private readonly changedRules = new Set<ByteString>();
  private readonly warnings: ByteString[] = [];
  /** The targets that any module has given extended attributes or hard links. */
  private readonly wasAttributed = this.round.history.attributed();
  private readonly attributed = new Set(this.history.attributed);
  /** Where the first of each group of hard links is. */
  private readonly firstLinks = new Map<string, Place>();
  /** The targets that must go without each extended attribute, owner or group. */
  private readonly skipped = new Map<ByteString, ByteString[]>();
  private readonly owners = new Owners(this.storage, (what, name) => addTo(this.skipped, what, name));

  constructor(
    private readonly round: Round,
    private readonly manifest: ModuleManifest,
    private readonly history: ModuleHistory,
    private readonly pace: Pace,
  ) {}

  /** The `history` that it gives is the module's once the plan is carried out. */
  async run() {
    const { root, pace, plan, sums, inventory, changedRules, warnings, manifest } = this;
    const overlap = this.round.context.config.get('overlap');
    // Removals come first, since a name may be needed for a file of another type.
    for (const departure of inventory.departures()) await this.planDeparture(departure);
    const seen = new Set<ByteString>();
    for (const [index, item] of (overlap ? withoutOverwritten(manifest.items) : manifest.items).entries()) {
      if (index % BATCH === 0 && pace.due) await pace.rest();
      const place = root.locate(plan, item[2], item[3]);
      const isOverridden =
        this.leadsToItself(item, place) || (seen.size === seen.add(placeKey(place)).size && !overlap);
      const outcome = !isOverridden && this.planItem(item, place);
      const isOurs = typeof outcome === 'boolean' ? outcome : await outcome;
      if (item[10]?.tree !== undefined)
        inventory.note(item, isOurs ? fingerprintOf(item[4], item[8]) : inventory.fingerprintBefore(item));
    }
    for (const [what, [first, ...others]] of this.skipped) {
      const targets = others.length > 0 ? `${first} and ${others.length} more` : first;
      warnings.push(`${targets}: ${what} is not installed, since it cannot be set here by this user`);
    }
    const history = { trees: inventory.result(), attributed: [...this.attributed] };
    return { plan, sums, changes: [...this.changes.values()], changedRules, warnings, history };
  }

  /** Gives whether the target is, or will be, the item's. It is a promise only if a file has to be read. */
  private planItem(item: ManifestItem, place: Place): boolean | Promise<boolean> {
    const act = item[10]?.follows ?? item[1];
    const current = this.plan.look(place);
    if (current ? act === 'unique' && !this.isOwnDirectory(item, current) : act === 'update' || act === 'remove')
      return false;
    if (current && act === 'remove') {
      this.root.check(place);
      this.plan.remove(place);
      this.noteChange('remove', item, place);
      return false;
    }
    if (current && isDirectory(item[4]) && this.staysTheHosts(item, current)) return false;
    const isSame = current !== undefined && hasContent(place, current, item, this.sums);
    return typeof isSame === 'boolean'
      ? this.deliver(item, place, isSame ? current : undefined)
      : isSame.then((result) => this.deliver(item, place, result ? current : undefined));
  }

  /** `same` is what is there already, if it has the right content. */
  private deliver(item: ManifestItem, place: Place, same: FoundFile | undefined): boolean {
    const { plan, root } = this;
    // Outside a tree, a time comes with new content, and is not itself a reason for a change.
    const spec = this.specOf(item, place, !same || item[10]?.tree !== undefined);
    const kept = same && (!spec.xattrs || plan.hasLinks(place, same, spec.link)) ? same : undefined;
    if (!kept || plan.setAccess(place, spec, kept)) {
      root.check(place);
      // Through a hard link, a server could reach a file that `allow` keeps from it.
      if (spec.link !== undefined) root.check({ volume: place.volume, path: spec.link });
      if (!kept) plan.put(place, spec);
      this.noteChange(
        kept && this.changes.get(placeKey(place))?.action !== 'upgrade' ? 'change' : 'upgrade',
        item,
        place,
      );
    }
    // A symlink that the host had, such as /lib, must outlast the tree.
    return !kept || !isSymlink(kept.mode) || this.inventory.fingerprintBefore(item) !== undefined;
  }

  private specOf(item: ManifestItem, place: Place, setsTime: boolean): FileSpec {
    const [, , dev, name, mode, , , size, detail, sha256, extras] = item;
    const { wasAttributed } = this;
    const [uid, gid] = [this.owners.idOf('owner', item), this.owners.idOf('group', item)];
    const mtime = setsTime && extras?.mtime ? { seconds: extras.mtime[0], nanos: extras.mtime[1] } : undefined;
    const hasOwn = (extras?.xattrs ?? extras?.inode) !== undefined;
    const wasManaged = wasAttributed.size > 0 && wasAttributed.has(targetKey(dev, name));
    if (extras?.tree === undefined ? hasOwn : extras.xattrs) this.attributed.add(targetKey(dev, name));
    else if (wasManaged) this.attributed.delete(targetKey(dev, name));
    const xattrs = hasOwn || wasManaged || extras?.tree !== undefined ? this.xattrsOf(item) : undefined;
    if (isRegular(mode)) return { mode, uid, gid, size, sha256, mtime, xattrs, link: this.linkOf(item, place) };
    return isSymlink(mode)
      ? { mode, uid, gid, target: `${detail}`, mtime, xattrs }
      : { mode, uid, gid, major: size, minor: Number(detail), mtime, xattrs };
  }

  private xattrsOf([, , , name, , , , , , , extras]: ManifestItem): FileSpec['xattrs'] {
    if (!extras?.xattrs) return NO_XATTRS;
    const { storage, round } = this;
    const { xattrs, skipped } = resolveAttributes({ xattrs: extras.xattrs }, storage);
    const refused = Object.keys(xattrs).filter(
      (xattr) => round.refusedXattrs.has(xattr) || !storage.capabilities.xattrs,
    );
    for (const xattr of [...skipped, ...refused]) addTo(this.skipped, xattr, name);
    return Object.fromEntries(Object.entries(xattrs).filter(([xattr]) => !refused.includes(xattr)));
  }

  private linkOf(item: ManifestItem, place: Place): ByteString | undefined {
    if (item[10]?.inode === undefined) return undefined;
    const group = `${place.volume}\0${item[10].inode}\0${item[9]}`;
    const first = cached(this.firstLinks, group, () => place);
    return first.path === place.path ? undefined : first.path;
  }

  /** One that is only planned, as the parent of an earlier file, is ours too. */
  private isOwnDirectory(item: ManifestItem, current: FoundFile): boolean {
    if (item[10]?.tree === undefined || !isDirectory(item[4]) || !isDirectory(current.mode)) return false;
    return !current.stat || this.inventory.fingerprintBefore(item) === DIRECTORY;
  }

  /** Whether what the host has in a directory's place is to be used as it is. */
  private staysTheHosts(item: ManifestItem, current: FoundFile): boolean {
    const { tree, follows } = item[10] ?? {};
    if (isDirectory(current.mode)) return tree !== undefined && !this.isOwnDirectory(item, current);
    if (current.target === undefined) return false;
    // Without the links of a merged /usr, no program would start.
    if (follows === undefined) return /^\/[^/]+$/.test(item[3]) && /^\/?usr\//.test(current.target);
    return this.inventory.fingerprintBefore(item) !== fingerprintOf(current.mode, current.target);
  }

  /** A package may have /bin/x as a symlink to /usr/bin/x. With a merged /usr they are one name, and the file must win. */
  private leadsToItself(item: ManifestItem, place: Place): boolean {
    if (item[10]?.tree === undefined || !isSymlink(item[4])) return false;
    const [dev, name, target] = [item[2], item[3], `${item[8]}`];
    const [parent, last] = splitPath(name);
    const named = `/${clampPath(target.startsWith('/') ? target : joinPath(parent, target))}`;
    return (
      named !== name &&
      named.endsWith(`/${last}`) &&
      placeKey(this.root.locate(this.plan, dev, named)) === placeKey(place)
    );
  }

  private async planDeparture({ tree, dev, name, fingerprint }: Departure): Promise<void> {
    const { plan, root, sums, pace } = this;
    if (pace.due) await pace.rest();
    try {
      const place = root.locate(plan, dev, name);
      const current = plan.look(place);
      if (!current?.stat) return;
      // A failed build, or a disk that is not mounted, looks just so.
      if (tree.hasNoFiles && fingerprint !== DIRECTORY)
        throw new SyncError(
          Exit.fileSelection,
          `the tree ${tree.source} has no file on the server, and would remove all of its files here; if that is meant, give its rule "act = remove"`,
        );
      const { stat } = current;
      const isAsDelivered = isRegular(current.mode)
        ? fingerprint.startsWith(CONTENT) && (await sums.matches(place, stat, fingerprint.slice(CONTENT.length)))
        : fingerprint === fingerprintOf(current.mode, current.target);
      if (!isAsDelivered)
        this.warnings.push(`${describePlace(place)} has left its tree, and is kept because it was changed here`);
      else if (fingerprint !== DIRECTORY || plan.isEmpty(place)) {
        root.check(place);
        plan.remove(place);
        const source = joinPath(tree.source, name.startsWith(`${tree.name}/`) ? name.slice(tree.name.length + 1) : '');
        this.changes.set(placeKey(place), { action: 'remove', dev, name, source });
        this.changedRules.add(tree.source);
      }
    } catch (error) {
      if (!(error instanceof InstallError)) throw error;
      this.warnings.push(`${name} has left its tree, and is kept: ${error.message}`);
    }
  }

  private noteChange(action: ChangeAction, item: ManifestItem, place: Place): void {
    this.changes.set(placeKey(place), { action, dev: item[2], name: item[3], source: item[0] });
    this.changedRules.add(item[10]?.tree ?? item[0]);
  }
}

/**
 * Under overlap the rules for a target are applied in turn. Those that a later one undoes are left out, or every round
 * would make the change and take it back.
 */
function withoutOverwritten(items: readonly ManifestItem[]): ManifestItem[] {
  const byTarget = new Map<ByteString, ManifestItem[]>();
  for (const item of items) {
    const [source, act, ...rest] = item;
    const key = `${item[2]}\0${item[3]}`;
    const earlier = byTarget.get(key) ?? [];
    const acts = earlier.map(([, each]) => each);
    const isThere = acts.includes('create') || acts.includes('unique');
    const created: ManifestItem[] = [[source, 'create', ...rest]];
    if (act === 'create' || act === 'remove') byTarget.set(key, [item]);
    else if (acts.includes('remove')) byTarget.set(key, act === 'unique' ? created : earlier);
    else if (act === 'update') byTarget.set(key, isThere ? created : [item]);
    else byTarget.set(key, isThere ? earlier : [...earlier, item]);
  }
  return [...byTarget.values()].flat();
}

function hasContent(
  place: Place,
  current: FoundFile,
  [, , , , mode, , , size, detail, sha256]: ManifestItem,
  sums: KnownSums,
): boolean | Promise<boolean> {
  if ((current.mode & TYPE_BITS) !== (mode & TYPE_BITS)) return false;
  if (isRegular(mode))
    return current.stat
      ? current.size === size && sums.matches(place, current.stat, `${detail}`)
      : current.sha256 === sha256;
  if (isSymlink(mode)) return current.target === detail;
  return !isDevice(mode) || (current.major === size && current.minor === detail);
}
