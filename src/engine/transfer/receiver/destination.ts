import type { ByteString } from '../../core/bytes.ts';
import { createEntry, type Entry } from '../../core/entry.ts';
import { isDevice, isDirectory, isRegular, type Kind, kindOf } from '../../core/mode.ts';
import { joinPath, splitPath } from '../../core/path.ts';
import type { Filter } from '../../filter/filter.ts';
import { failedWith, tolerating } from '../../storage/error.ts';
import type { Location } from '../../storage/resolver.ts';
import type { File, OpenOptions, Stat } from '../../storage/storage.ts';
import { Basis, type ItemHeader } from '../../wire/items.ts';
import type { Context } from '../context.ts';
import { pathForRules, type Rules } from '../rules.ts';
import { xattrSelection } from '../xattr-selection.ts';
import { Alternates } from './decide/alternates.ts';
import type { Comparer } from './decide/comparers.ts';
import type { Existing } from './decide/decide.ts';
import { type Expected, openTarget, type Target } from './destination-root.ts';
import { DestinationTree } from './destination-tree.ts';
import type { Item } from './item.ts';
import { Attributes } from './write/attributes.ts';
import { Backups } from './write/backups.ts';
import { Deleter } from './write/deleter.ts';
import { ExtendedAttributes } from './write/extended-attributes.ts';
import { Duplicator } from './write/file-mover.ts';
import { PartialDirectory } from './write/partials.ts';
import { Staging } from './write/staging.ts';

export interface DestinationConfig {
  /** The destination argument. */
  readonly path: ByteString;
  readonly expected: Expected;
  readonly rules: Rules;
  readonly compare: Comparer;
  readonly protocol: number;
  /** There is no wire. */
  readonly local: boolean;
}

const KIND_NAMES: Record<Kind, string> = {
  file: 'regular file',
  directory: 'directory',
  symlink: 'symlink',
  device: 'device file',
  special: 'special file',
};

/** An open destination, with the parts that each change it in one way. */
export class Destination {
  readonly target: Target;
  readonly tree: DestinationTree;
  readonly filter: Filter;
  readonly attributes: Attributes;
  readonly duplicator: Duplicator;
  readonly backups: Backups | undefined;
  readonly partials: PartialDirectory | undefined;
  readonly deleter: Deleter;
  readonly staging: Staging;
  readonly alternates: Alternates;
  private readonly readOptions: OpenOptions;

  constructor(
    readonly context: Context,
    readonly config: DestinationConfig,
  ) {
    const { settings, paths } = context;
    const { path, expected, rules, protocol } = config;
    this.readOptions = { noAtime: settings.openNoatime };
    this.target = openTarget(context, path, expected);
    const { root } = this.target;
    const anchored = paths.anchor(path);
    const rootPath = root?.path ?? (anchored.startsWith('/') ? anchored : joinPath(paths.home.path, anchored));
    const tree = new DestinationTree(context, root, rootPath.replace(/(?<=.)\/+$/, ''));
    this.tree = tree;
    const written = this.target.onlyName === undefined ? anchored : splitPath(anchored)[0];
    try {
      this.filter = rules.filterFor('receiver', pathForRules(paths, written, tree.rootPath));
      this.staging = new Staging(context, tree);
    } catch (error) {
      tree.close();
      throw error;
    }
    const selects = xattrSelection(context, this.filter);
    const extended = new ExtendedAttributes(context, selects);
    this.attributes = new Attributes(context, extended);
    this.duplicator = new Duplicator(context, this.attributes);
    this.backups = settings.backup && new Backups(context, settings.backup, tree, this.attributes, this.duplicator);
    this.partials =
      settings.partialDir === undefined
        ? undefined
        : new PartialDirectory(tree, settings.partialDir, settings.delayUpdates);
    this.deleter = new Deleter(context, tree, this.filter, this.backups, protocol);
    this.alternates = new Alternates(context, tree);
  }

  /** Valid until the next `await`. */
  locate({ folder, name }: Item): Location {
    return { directory: this.tree.directory(folder.path), name };
  }

  locatePath(path: ByteString): Location {
    const [parent, name] = splitPath(path);
    return { directory: this.tree.directory(parent), name };
  }

  /** Notes what has the item's name. Returns false, having reported any fault, if the item is to be left out. */
  survey(item: Item): boolean {
    const { context, tree } = this;
    const { folder, name, entry } = item;
    if (folder.state === 'skipped') return false;
    try {
      item.existing = folder.state === 'existing' ? tree.look(item) : undefined;
      if (!context.paths.module || !this.isRefused(item)) return true;
      const kind = isDirectory(entry.mode) ? 'directory' : 'file';
      context.fail(`ERROR: daemon refused to receive ${kind} "${joinPath(folder.path, name)}"`);
      return false;
    } catch (error) {
      context.fail(`recv_generator: failed to stat ${tree.quoteItem(item)}`, error);
      return false;
    }
  }

  /** Notes whether a file has the entry's content; one that cannot be read has not. Gives a promise only if it must. */
  compareContent(entry: Entry, { directory, name }: Location, existing: Existing): Promise<void> | undefined {
    const note = (isSame: unknown): undefined => {
      existing.isSame = isSame === true;
      if (isSame instanceof Error && !failedWith(isSame)) throw isSame;
    };
    try {
      const isSame = this.config.compare(entry, () => directory.openFile(name, this.readOptions), existing);
      return typeof isSame === 'boolean' ? note(isSame) : isSame.then(note, note);
    } catch (error) {
      return note(error);
    }
  }

  /** For an item that is in place, and whose state is `current`. A new one's time is set whatever it is. */
  applyAttributes(item: Item, current: Stat | undefined, mode: number | undefined, isNew = false): void {
    if (!current) return;
    const subject = { inode: this.tree.inode(item), shown: () => this.tree.quoteItem(item) };
    this.attributes.applyAccess(item.entry, subject, current, mode);
    if (!isDirectory(current.mode)) this.attributes.applyTimes(item.entry, subject, isNew ? undefined : current);
  }

  applyLateXattrs(item: Item): void {
    this.applyAttributes(
      item,
      tolerating(() => this.tree.look(item)),
      undefined,
    );
  }

  /** What is in the item's place, as an entry for the deleter. */
  occupant({ folder, name }: Item, existing: Stat): Entry {
    return createEntry(folder.path, name, existing);
  }

  /** Removes what is in the item's place. Returns false, having reported it, if that is still there. */
  async makeWay(item: Item, existing: Stat): Promise<boolean> {
    if (await this.deleter.makeWay(this.occupant(item, existing))) return true;
    const kind = KIND_NAMES[kindOf(item.entry.mode) ?? 'file'];
    this.context.fail(`could not make way for new ${kind}: ${joinPath(item.folder.path, item.name)}`);
    return false;
  }

  /** Backs up what has the item's name, if backups are on. Returns false if it must not be replaced. */
  async backUp(item: Item): Promise<boolean> {
    return this.backups?.keep(this.locate(item), item.folder.path, 'link') ?? true;
  }

  /** Gives a finished file the item's name. False, once reported, if the old one is still there. A rename costs no promise. */
  replace(item: Item, locateFinished: () => Location): boolean | Promise<boolean> {
    const failed = (error: unknown) => {
      this.context.fail(`rename failed for ${this.tree.quoteItem(item)}`, error);
      return false;
    };
    const move = () => {
      try {
        return this.duplicator.move(locateFinished(), this.locate(item))?.then(() => true, failed) ?? true;
      } catch (error) {
        return failed(error);
      }
    };
    return this.backups ? this.backUp(item).then((isKept) => isKept && move(), failed) : move();
  }

  /** Opens the file that an item's delta is made against; undefined if it cannot be read. */
  openBasis(item: Item, { basis, otherName }: ItemHeader): File | undefined {
    const mayBeDevice = basis === Basis.destination && this.context.settings.writeDevices;
    const open = (location: Partial<Location> | undefined) => {
      const file = location?.directory?.openFile(location.name ?? '', this.readOptions);
      // This very transfer may have put something else there since the basis was chosen.
      const mode = tolerating(() => file?.stat().mode) ?? 0;
      if (isRegular(mode) || (mayBeDevice && isDevice(mode))) return file;
      file?.close();
      return undefined;
    };
    const { partials } = this;
    const { folder, name } = item;
    return tolerating(() => {
      if (basis === Basis.destination)
        return open(item.formerPath === undefined ? this.locate(item) : this.locatePath(item.formerPath));
      if (basis === Basis.partial)
        return partials?.within(item, (directory) => open({ directory, name: partials.nameOf(item) }));
      if (basis === Basis.backup) return open(this.backups?.locate(this.locate(item), folder.path));
      if (basis === Basis.fuzzy) return open({ directory: this.tree.directory(folder.path), name: otherName });
      if (basis < Basis.destination) return open({ directory: this.alternates.directory(basis, item), name });
      return open({ directory: this.alternates.directory(basis - Basis.fuzzy - 1, item), name: otherName });
    });
  }

  close(): void {
    for (const part of [this.alternates, this.staging, this.backups, this.tree]) part?.close();
  }

  /** Whether the module's filter hides the item, or what it would replace. */
  private isRefused({ folder, name, entry, existing }: Item): boolean {
    const holder =
      folder.state === 'imagined' ? this.tree.absolute(folder.path) : this.tree.directory(folder.path).path;
    const isHiddenAs = (isFolder: boolean) => this.context.paths.hidesRoute(joinPath(holder, name), isFolder);
    const isFolder = isDirectory(entry.mode);
    const changesKind = existing !== undefined && isDirectory(existing.mode) !== isFolder;
    return name !== '.' && (isHiddenAs(isFolder) || (changesKind && isHiddenAs(!isFolder)));
  }
}
