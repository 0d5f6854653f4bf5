import type { ByteString } from '../../../core/bytes.ts';
import { Change } from '../../../core/changes.ts';
import { pathOf } from '../../../core/entry.ts';
import { isDevice, isRegular } from '../../../core/mode.ts';
import { joinPath } from '../../../core/path.ts';
import { bestEffort, bestEffortSoon } from '../../../storage/error.ts';
import type { Location } from '../../../storage/resolver.ts';
import type { File, Stat } from '../../../storage/storage.ts';
import { Basis, type ItemHeader } from '../../../wire/items.ts';
import type { Shared } from '../../context.ts';
import type { DestinationTree } from '../destination-tree.ts';
import type { Item, PendingDirectory } from '../item.ts';
import type { Backups } from '../write/backups.ts';
import type { PartialDirectory } from '../write/partials.ts';
import type { AlternateFile, Alternates } from './alternates.ts';
import { hasSameContent, needsChecksum } from './decide.ts';
import { type Candidate, candidatesIn, FuzzyBases } from './fuzzy.ts';
import type { Inspector } from './inspector.ts';

interface Parts {
  readonly context: Shared;
  readonly tree: DestinationTree;
  readonly inspector: Inspector;
  readonly alternates: Alternates;
  readonly partials: PartialDirectory | undefined;
  readonly backups: Backups | undefined;
}

/** Finds and opens the file on this side that is most like the one to come. */
export class Bases {
  private readonly candidates = new WeakMap<PendingDirectory, FuzzyBases>();

  constructor(private readonly parts: Parts) {}

  /** The first counterpart that is identical, or else the first with the same content, or else the first. */
  async bestAlternate(item: Item): Promise<AlternateFile | undefined> {
    const { parts } = this;
    const { settings } = parts.context;
    let best: AlternateFile | undefined;
    for (let number = 0; number < parts.alternates.count; number++) {
      const found = await parts.alternates.fileFor(item, number);
      if (!found) continue;
      if (needsChecksum(item.entry, found.stat, settings))
        await parts.inspector.compareContent(item.entry, found.locate, found.stat);
      if (hasSameContent(item.entry, found.stat, settings)) {
        found.likeness = parts.inspector.changes(item, found.stat, false) === 0 ? 'identical' : 'content';
      }
      if (found.likeness === 'identical') return found;
      if (!best || (best.likeness === 'kind' && found.likeness === 'content')) best = found;
    }
    return best;
  }

  /** Sets the item's basis: an unfinished copy, the file it replaces, an alternate, or a file of a similar name. */
  choose(item: Item, alternate: AlternateFile | undefined): void {
    const { partials, context } = this.parts;
    if (partials?.has(item)) this.use(item, Basis.partial);
    // Appending to another file's length would leave a hole where its bytes were taken for granted.
    else if (item.existing || context.settings.append) this.use(item, Basis.destination);
    else if (alternate) this.use(item, alternate.number);
    else if (context.settings.fuzzy) this.chooseFuzzy(item);
  }

  use(item: Item, basis: number, otherName?: ByteString): void {
    item.basis = basis;
    item.otherName = otherName;
    item.changes &= ~(Change.basisFollows | Change.nameFollows);
    if (basis !== Basis.destination) item.changes |= Change.basisFollows;
    if (otherName !== undefined) item.changes |= Change.nameFollows;
  }

  /** Opens the file that an item's delta is made against; undefined if it cannot be read. */
  async open(item: Item, { basis, otherName }: ItemHeader): Promise<{ file: File; stat: Stat } | undefined> {
    const { context, tree, alternates, partials, backups } = this.parts;
    const { io, readOptions, settings } = context;
    const open = ({ directory, name = '' }: Partial<Location> = {}) =>
      directory && io.openFile(directory, name, readOptions);
    const { parent, name } = item;
    const file = await bestEffortSoon(() => {
      if (basis === Basis.destination)
        return open(item.formerPath === undefined ? tree.locate(item) : tree.locatePath(item.formerPath));
      if (basis === Basis.partial)
        return partials?.within(item, (directory) => open({ directory, name: partials.nameOf(item) }));
      if (basis === Basis.backup) return open(backups?.locate(tree.locate(item), parent.path));
      if (basis === Basis.fuzzy) return open({ directory: tree.directory(parent.path), name: otherName });
      if (basis < Basis.destination) return open({ directory: alternates.directory(basis, item), name });
      return open({ directory: alternates.directory(basis - Basis.fuzzy - 1, item), name: otherName });
    });
    if (!file) return undefined;
    // This very transfer may have put something else there since the basis was chosen.
    const stat = await bestEffortSoon(() => io.stat(file));
    const mayBeDevice = basis === Basis.destination && settings.writeDevices;
    if (stat && (isRegular(stat.mode) || (mayBeDevice && isDevice(stat.mode)))) return { file, stat };
    file.close();
    return undefined;
  }

  private chooseFuzzy(item: Item): void {
    const { context } = this.parts;
    const files = this.candidates.get(item.parent) ?? new FuzzyBases(this.gather(item), context.settings.modifyWindow);
    this.candidates.set(item.parent, files);
    const found = files.find(item.entry);
    if (!found) return;
    this.use(item, Basis.fuzzy + found.source, found.name);
    const path = joinPath(item.parent.path, found.name);
    item.job.debug('fuzzy', 1, () => `fuzzy basis selected for ${pathOf(item.entry)}: ${path}`);
  }

  private gather(item: Item): Candidate[] {
    const { tree, alternates, context } = this.parts;
    const own = item.parent.state === 'existing' ? bestEffort(() => tree.directory(item.parent.path)) : undefined;
    const others = context.settings.fuzzy > 1 ? alternates.count : 0;
    const directories = [own, ...Array.from({ length: others }, (_, number) => alternates.directory(number, item))];
    return directories.flatMap((directory, source) =>
      candidatesIn(directory, source).filter(({ name }) => !context.paths.hides(`${directory?.path}/${name}`, false)),
    );
  }
}
