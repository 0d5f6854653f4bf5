import type { ByteString } from '../../../core/bytes.ts';
import { Change } from '../../../core/changes.ts';
import { pathOf } from '../../../core/entry.ts';
import { joinPath } from '../../../core/path.ts';
import { tolerating } from '../../../storage/error.ts';
import { Basis } from '../../../wire/items.ts';
import type { Destination } from '../destination.ts';
import type { Folder, Item } from '../item.ts';
import type { Counterpart } from './alternates.ts';
import { hasSameContent, needsChecksum } from './decide.ts';
import { type Candidate, candidatesIn, FuzzyBases } from './fuzzy.ts';

/** Finds the file on this side that is most like the one to come. */
export class BasisChooser {
  private candidates: { readonly folder: Folder; readonly files: FuzzyBases } | undefined;

  constructor(private readonly destination: Destination) {}

  /** The first counterpart that is identical, or else the first with the same content, or else the first. */
  async bestAlternate(
    item: Item,
    hasSameAttributes: (found: Counterpart) => boolean,
  ): Promise<Counterpart | undefined> {
    const { destination } = this;
    const { settings } = destination.context;
    let best: Counterpart | undefined;
    for (const found of destination.alternates.counterparts(item)) {
      if (needsChecksum(item.entry, found.stat, settings))
        await destination.compareContent(item.entry, found.locate(), found.stat);
      if (hasSameContent(item.entry, found.stat, settings)) {
        found.likeness = hasSameAttributes(found) ? 'identical' : 'content';
      }
      if (found.likeness === 'identical') return found;
      if (!best || (best.likeness === 'kind' && found.likeness === 'content')) best = found;
    }
    return best;
  }

  /** Sets the item's basis: an unfinished copy, the file it replaces, an alternate, or a file of a similar name. */
  choose(item: Item, alternate: Counterpart | undefined): void {
    const { partials, context } = this.destination;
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

  private chooseFuzzy(item: Item): void {
    const { context } = this.destination;
    if (this.candidates?.folder !== item.folder)
      this.candidates = {
        folder: item.folder,
        files: new FuzzyBases(this.gather(item), context.settings.modifyWindow),
      };
    const found = this.candidates.files.find(item.entry);
    if (!found) return;
    this.use(item, Basis.fuzzy + found.source, found.name);
    const path = joinPath(item.folder.path, found.name);
    context.debug('fuzzy', 1, () => `fuzzy basis selected for ${pathOf(item.entry)}: ${path}`);
  }

  private gather(item: Item): Candidate[] {
    const { tree, alternates, context } = this.destination;
    const own = item.folder.state === 'existing' ? tolerating(() => tree.directory(item.folder.path)) : undefined;
    const others = context.settings.fuzzy > 1 ? alternates.count : 0;
    const directories = [own, ...Array.from({ length: others }, (_, number) => alternates.directory(number, item))];
    return directories.flatMap((directory, source) =>
      candidatesIn(directory, source).filter(({ name }) => !context.paths.hides(`${directory?.path}/${name}`, false)),
    );
  }
}
